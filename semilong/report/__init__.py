"""From an analysis to the terminal and to files."""
