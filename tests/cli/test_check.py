"""`check` refuses what `run` would refuse without fitting."""

import pytest


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"output": {"predict": "new.csv"}}, "no column 'pre_cd4'"),
        ({"method": {"name": "empirical_likelihood", "region": ["smoke", "no"]}}, "no term 'no'"),
        ({"method": {"name": "spline", "knots": [99]}, "bandwidth": None}, "outside the range"),
        ({"correlation": {"name": "exchangeable", "rho": -0.9}}, "not positive definite"),
        ({"correlation": {"name": "toeplitz", "rho": [0.9]}}, "not positive definite"),
        ({"correlation": {"name": "fixed", "matrix": [[1, 0], [0, 1]]}}, "has 2 rows"),
    ],
)
def test_check_refuses_as_run_does(cli, spec_file, tmp_path, keys, message):
    (tmp_path / "new.csv").write_text("smoke,years\n0,1\n1,2\n")
    spec = spec_file(**keys)
    checked, ran = cli("check", spec), cli("run", spec)
    assert checked.exit_code == ran.exit_code > 0
    assert message in " ".join(checked.stderr.split())
