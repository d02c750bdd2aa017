"""What methods share: the marginal fit, the criterion fit, and the bandwidth and knot rules."""
