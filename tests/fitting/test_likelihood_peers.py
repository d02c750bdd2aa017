"""REML and ML against lmerTest and mmrm, whose values tests/reference/likelihood.R stores."""

import json

import pandas as pd
import pytest

import semilong
from tests.support import ROOT, of_mean

REFERENCE = ROOT / "tests/reference"
PEERS = json.loads((REFERENCE / "likelihood.json").read_text())
FITS = [(name, kind) for name, peer in PEERS.items() for kind in peer["kinds"]]


def as_in_r(term):
    return "(Intercept)" if term == "Intercept" else term.replace("[T.", "").replace("]", "")


def gaps(name, kind):
    """The largest of each: in log likelihood, in standard errors for estimates, else relative."""
    peer, theirs = PEERS[name], PEERS[name]["kinds"][kind]
    frame = pd.read_csv(REFERENCE / "likelihood" / f"{peer['data']}.csv")
    inference = {"covariance": kind}
    result = semilong.fit(frame, **peer["keys"], inference=inference)
    ours = of_mean(result)
    conditions = [f"{term} = 0" for term in ours["term"][1:]]
    ours = ours.set_index(ours["term"].map(as_in_r))
    assert set(ours.index) == set(peer["estimate"])
    errors = pd.Series(theirs["std_error"])
    found = {
        "log_likelihood": abs(result.diagnostics["log_likelihood"] - peer["log_likelihood"]),
        "estimate": ((ours["estimate"] - pd.Series(peer["estimate"])) / errors).abs().max(),
        "std_error": (ours["std_error"] / errors - 1).abs().max(skipna=False),
        "df": (ours["df"] / pd.Series(theirs["df"]) - 1).abs().max(skipna=False),
    }
    if "test" in theirs:
        inference["tests"] = {"all": conditions}
        tests = semilong.fit(frame, **peer["keys"], inference=inference).tests
        test = tests.set_index("test").loc["all"]
        found["f"] = abs(test["statistic"] / theirs["test"]["f"] - 1)
        found["f_df"] = abs(test["df_denominator"] / theirs["test"]["df"] - 1)
    return found


@pytest.mark.parametrize(("name", "kind"), FITS)
def test_agrees_with_the_peer(name, kind):
    found = gaps(name, kind)
    assert all(gap < 0.01 for gap in found.values()), found
