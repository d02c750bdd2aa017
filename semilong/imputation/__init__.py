"""Where several data sets for one analysis come from."""
