"""Corrections that lost nothing, so that a folder from before them can still be verified.

A fresh result is put back into the form that the earlier release gave it, and then compared.
"""

import io
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
from scipy import special

from semilong.inference.errors.base import FReference
from semilong.inference.pooling import barnard_rubin
from semilong.store.folder import MANIFEST

LEVELS_BY_CLUSTERS = "0.1.0"  # the releases that referred every test of levels to the cluster count
SAME_REFERENCE = 1e-3  # denominators this near, relatively, are of one formula
FALSE, UNKNOWN = "data_where_false", "data_where_unknown"
NOTE = (
    "The stored tests of equal and parallel levels have the earlier F reference. They were "
    "checked in that form: see the upgrade steps."
)


def as_stored(
    stored: Mapping[str, bytes | None], fresh: Mapping[str, bytes]
) -> tuple[dict[str, bytes], list[str]]:
    """The fresh files as the release that made `stored` would write them, with a note if so."""
    changed = {}
    for name in stored.keys() & fresh.keys():
        path = PurePosixPath(name)
        if path.name == "diagnostics.json":
            with suppress(ValueError, KeyError, TypeError):
                fresh = {**fresh, name: _filtered_as_one(stored[name] or b"", fresh[name])}
        if path.name != "tests.csv":
            continue
        with suppress(ValueError, KeyError, TypeError):  # a damaged file is reported elsewhere
            manifest = json.loads(stored[str(path.with_name(MANIFEST))] or "")
            if manifest["versions"]["semilong"] != LEVELS_BY_CLUSTERS:
                continue
            diagnostics = json.loads(fresh[str(path.with_name("diagnostics.json"))])
            levels = _read(fresh[str(path.with_name("means.csv"))])["level"].nunique()
            spare = diagnostics["n_clusters"] - levels
            tests, before = _read(fresh[name]), _read(stored[name] or b"")
            if _refer_to_clusters(tests, before, spare, diagnostics.get("imputations")):
                changed[name] = tests.to_csv(index=False).encode()
    return {**fresh, **changed}, [NOTE] if changed else []


def _filtered_as_one(stored: bytes, fresh: bytes) -> bytes:
    """Rows for which `data.where` is unknown count as false, if the stored run has none apart."""
    diagnostics = json.loads(fresh)
    dropped = diagnostics["rows_dropped"]
    if UNKNOWN not in dropped or UNKNOWN in json.loads(stored)["rows_dropped"]:
        return fresh
    dropped[FALSE] = dropped.get(FALSE, 0) + dropped.pop(UNKNOWN)
    return json.dumps(diagnostics).encode()


def _read(content: bytes) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(content), keep_default_na=False, na_values=[""])


def _refer_to_clusters(
    tests: pd.DataFrame, before: pd.DataFrame, spare: int, imputations: int | None
) -> bool:
    """Gives Hotelling's F on `spare` clusters to the tests of levels that had it. True if any."""
    denominators = dict(zip(before["test"], before["df_denominator"], strict=True))
    changed = False
    for row in list(tests[tests["kind"].isin(["equal", "parallel"])].itertuples()):
        stored = denominators.get(row.test, np.nan)
        if np.isnan(stored) or np.isclose(stored, row.df_denominator, rtol=SAME_REFERENCE):
            continue
        denominator, scale = FReference.hotelling(spare, row.df)
        statistic = scale * row.statistic / (1 if imputations else row.df)
        if imputations and row.df == 1:
            share = np.sqrt([(imputations - 1) / row.df_denominator])  # of the variance, between
            (denominator,) = barnard_rubin(1 - share, share, imputations, np.array([spare]))
        elif imputations:
            denominator = 1 / (1 / row.df_denominator + 1 / denominator)
        p_value = special.fdtrc(row.df, denominator, statistic)
        numbers = ["statistic", "df_denominator", "p_value"]
        tests.loc[row.Index, numbers] = statistic, denominator, p_value
        changed = True
    return changed
