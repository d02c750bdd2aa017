# Lin and Carroll (2001), table 2. The data are not bundled: see docs/published.md
version: 1
data: {path: indonesia_respiratory.csv, cluster: id, time: age_months}
family: binomial
correlation: independence
scenarios:
  quadratic:
    formula: infection ~ xerophthalmia + cosine + sine + female + height + stunted + age_months + I(age_months**2)
  kernel:
    formula: infection ~ xerophthalmia + cosine + sine + female + height + stunted + s(age_months)
    method: profile_kernel
    bandwidth: 18  # the paper does not print its own
