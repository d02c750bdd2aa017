"""A date with no day is not taken for the first of its month."""

import pandas as pd
import pytest

from semilong.common.errors import DataError
from tests.support import fitter, weekly_trial

TRIAL = weekly_trial(1)
DATES = pd.Timestamp("2020-01-05") + pd.to_timedelta(TRIAL["id"] + 7 * TRIAL["week"], "D")
fit = fitter("y ~ date", correlation="independence")


@pytest.mark.parametrize("partial", ["2020-03", "2020-3", "2020/03", "2020", "2020---15"])
def test_a_partial_date_among_full_ones_is_refused(partial):
    dates = DATES.dt.strftime("%Y-%m-%d").mask(TRIAL["id"] == 7, partial)
    with pytest.raises(DataError, match=f"dates.*{partial}"):
        fit(frame=TRIAL.assign(date=dates))


def test_months_alone_are_read_with_their_format():
    result = fit(frame=TRIAL.assign(date=DATES.dt.strftime("%Y-%m")), date_format="%Y-%m")
    assert len(result.coefficients) == 2
