"""What a report calls things: columns and levels, the model's terms, and what is estimated."""
