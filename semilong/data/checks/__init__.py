"""What a panel must satisfy before it is fitted, and what earns a warning."""
