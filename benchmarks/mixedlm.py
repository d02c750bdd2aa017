"""The Python peer for random slopes beside a curve: python mixedlm.py FILE."""

import sys

import mixedlm_rs
import pandas as pd

formula = "ys ~ x1 + x2 + x3 + x4 + x5 + bs(t, df=12)"
model = mixedlm_rs.mixedlm(formula, pd.read_csv(sys.argv[1]), groups="id", re_formula="~t")
print(model.fit().fe_params[1:6])
