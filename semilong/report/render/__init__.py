"""The forms of a document: the terminal, HTML and plain text."""
