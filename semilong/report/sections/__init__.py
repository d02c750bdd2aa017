"""The subjects of a report, a file each, with their sentences and tables."""
