"""Which rows are fitted or predicted, and their outcome."""
