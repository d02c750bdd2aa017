"""The report of a trial with several small arms and some dropout."""

import re

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.report.rounding import shared_precision

LABELS = {"y": {"name": "weight", "unit": "g"}, "id": "bird"}


def fit(labels=LABELS, **keys):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.repeat(range(60), 12), "t": np.tile(range(12), 60)})
    arm = frame["id"] % 4
    slope = 10 + 2 * arm + random.normal(size=60)[frame["id"]]
    frame["arm"] = arm.map("long feed {}".format)
    frame["y"] = 40 + slope * frame["t"] + random.normal(0, 5, len(frame))
    frame.loc[frame["id"].isin([0, 4, 1]) & (frame["t"] > 9), "y"] = np.nan
    compare = {"reference": "long feed 3"}
    keys |= {"cluster": "id", "time": "t", "compare": compare, "labels": labels}
    return semilong.fit(frame, "y ~ s(t, by=arm)", **keys)


def words(result):
    return " ".join(repr(result).split())


@pytest.fixture(scope="module")
def result():
    return fit()


@pytest.mark.parametrize(
    "phrase",
    [
        "Overall, there is evidence that weight differs by arm (p < 0.001).",
        "differences by arm stay the same over time",
        "Statistic Distribution p",
        "At t 11, mean weight is",
        "The band holds for all the reported times at once",
        "allows for making 3 comparisons",
        "3 of 60 birds were not seen at the last visit: 2 of 15 for long feed 0, "
        "1 of 15 for long feed 1 and none for the rest. The fit assumes that leaving is unrelated",
        "714 rows from 60 birds",
        "6 rows left out (missing values)",
        "Birds seen, by t (showing 5 of the 12 visits)",
        "Mean weight, in g (standard errors) Level t 0 t 4 t 7 t 11 long feed 3",
        "Difference in mean weight, in g",
    ],
)
def test_the_report_says_once(result, phrase):
    assert words(result).count(phrase) == 1


def test_a_small_arm_is_remarked_on_unless_the_errors_allow_for_it(result):
    remark = "With only 15 birds for long feed 0"
    assert words(fit(inference={"covariance": "sandwich"})).count(remark) == 1
    assert remark not in words(result)


def test_each_contrast_is_given_at_the_last_time(result):
    quoted = re.findall(r"At t 11, the difference is (\S+) g", words(result))
    last = result.contrasts.query("summary == 'value' and at == 11")["estimate"]
    assert list(map(float, quoted)) == pytest.approx(list(last), abs=0.5)


def test_the_tests_of_each_levels_shape_are_only_in_the_file(result):
    assert "constant" in set(result.tests["kind"])
    assert "is constant" not in words(result)


def test_contrasts_share_a_vertical_scale(result):
    first, last = (result.plot(name).axes[0].get_ylim() for name in ("contrast", "contrast_3"))
    assert first == pytest.approx(last)


def test_cr2_is_not_suggested_to_its_user_and_an_odd_label_has_no_plural():
    report = words(fit({"id": "Ring no"}, inference={"covariance": "cr2"}))
    assert "inference.covariance: cr2" not in report
    assert "3 of 60 clusters" in report


def test_a_table_keeps_two_digits_of_its_smallest_error():
    assert shared_precision([2.0, 23.0, 0.0, np.nan]) == 20
