"""What a result says to a reader: a document, its figures, and the forms that it is shown in."""
