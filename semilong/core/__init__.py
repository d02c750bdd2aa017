"""Arrays in, arrays out: clusters, families, correlation structures, smoothers and iteration."""
