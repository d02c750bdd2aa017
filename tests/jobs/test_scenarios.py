"""Several fits from one spec."""

import pandas as pd
import pytest

import semilong
from tests.support import assert_same_fit, contents

SCENARIOS = {"base": None, "ar1": {"correlation": "ar1"}, "spline": {"method": "spline"}}


def test_scenarios_equal_their_separate_fits(cli, spec_file, tmp_path):
    spec = spec_file(scenarios=SCENARIOS, output={"at": 5, "report": False})
    assert "spline" in cli("run", spec, "--out", "out").stdout
    cli(
        "run",
        spec_file("alone.yaml", correlation="ar1", output={"at": 5, "report": False}),
        "--out",
        "alone",
    )
    assert contents(tmp_path / "out/ar1") == contents(tmp_path / "alone")
    results = semilong.run(spec)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/comparison.csv"), results.comparison)
    assert_same_fit(
        results["spline"], semilong.run(spec_file("alone.yaml", method="spline", bandwidth=None))
    )
    assert [line.get_label() for line in results.plot().axes[0].lines] == list(SCENARIOS)
    cli("run", spec_file(scenarios={"ar1": {}}), "--out", "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "ar1",
        "comparison.csv",
        "run.json",
    ]


@pytest.mark.parametrize(
    ("scenarios", "code", "message"),
    [
        ({"../up": {}}, 2, "cannot name a folder"),
        ({"a": {}, "b": {"kernel": "box"}}, 2, "line 13: kernel"),
        ({"a": {"method": "spline", "bandwidth": 2}}, 2, "no use for 'bandwidth'"),
        ({"a": {}, "tied": {"correlation": "car1"}}, 3, "Scenario 'tied'"),
    ],
)
def test_a_bad_scenario_is_named_and_nothing_is_written(
    cli, spec_file, tmp_path, scenarios, code, message
):
    done = cli("run", spec_file(scenarios=scenarios))
    assert (done.exit_code, message in done.stderr) == (code, True)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("change", "caution"),
    [
        ({"formula": "sqrt(cd4_percent) ~ smoke"}, "different responses"),
        ({"data": {"where": "years < 3"}}, "different rows"),
    ],
)
def test_unlike_scenarios_share_no_range(spec_file, change, caution):
    scenarios = {"base": {}, "ar1": {"correlation": "ar1"}, "other": change}
    results = semilong.run(
        spec_file(formula="cd4_percent ~ smoke", bandwidth=None, scenarios=scenarios)
    )
    text = " ".join(repr(results).split())
    assert "across 2 scenarios (base, ar1)" in text
    assert caution in text
    rows = results.comparison.groupby("scenario")["n_rows"].first().to_dict()
    assert rows == {name: results[name].diagnostics["n_rows"] for name in scenarios}
