"""The peer run: python statsmodels_gee.py FILE RESPONSE FAMILY."""

import sys

import pandas as pd
import statsmodels.api as sm

file, response, family = sys.argv[1:]
model = sm.GEE.from_formula(
    f"{response} ~ x1 + x2 + x3 + x4 + x5 + bs(t, df=12)",
    groups="id",
    data=pd.read_csv(file),
    family={"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial}[family](),
    cov_struct=sm.cov_struct.Exchangeable(),
)
print(model.fit().params[1:6])
