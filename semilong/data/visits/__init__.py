"""What the visits are, who attended them, and who left."""
