"""What helps to judge a fit."""
