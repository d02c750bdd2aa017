"""Running specs from files."""
