"""Keys that the fit does not read."""

import pytest

from semilong.spec.ignored import keys_to_flag
from semilong.spec.scenarios import expand
from tests.support import codes, fitter, unbalanced, warned

DATA = {"path": "data.csv", "cluster": "id"}
MEMBERS = {**DATA, "member": "child"}


def flagged(**keys):
    specs = expand({"data": DATA, "formula": "y ~ x", **keys})
    return [key for spec in specs.values() for key in keys_to_flag(spec)]


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"data": MEMBERS}, "data.member"),
        ({"bandwidth": 2}, "bandwidth"),
        ({"kernel": "uniform"}, "kernel"),
        ({"inference": {"replicates": 50}}, "inference.replicates"),
        ({"method": {"name": "efficient_kernel", "algorithm": "backfit"}}, "method.algorithm"),
        ({"method": {"name": "random_intercept", "nodes": 9}}, "method.nodes"),
        ({"formula": "y ~ s(t, by=arm)", "control": {"grid_size": 50}}, "control.grid_size"),
    ],
)
def test_an_ignored_key_is_named(keys, key):
    assert flagged(**keys) == [key]


def test_it_is_a_warning():
    result = fitter("y ~ x", unbalanced())(member="child", method="random_intercept")
    assert codes(result) == ["key_ignored"]
    assert "data.member has no effect" in warned(result)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("method", ["efficient_kernel", "conditional_logistic", "mean_covariance"])
def test_defaults_written_out_are_not_flagged(method, version):
    (spec,) = expand(
        {"version": version, "data": DATA, "formula": "y ~ x", "method": method}
    ).values()
    assert flagged(**spec.filled()) == []


def test_a_key_that_another_scenario_reads_is_not_flagged():
    assert flagged(data=MEMBERS, scenarios={"a": {}, "b": {"correlation": "nested"}}) == []
    assert flagged(data=MEMBERS, scenarios={"a": {}, "b": {}}) == ["data.member"] * 2
