# A binary response with a random intercept
design: random_intercept
