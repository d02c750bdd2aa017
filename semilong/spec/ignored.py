"""The keys that a spec may have, and sets away from their defaults, but its fit does not read."""

from collections.abc import Iterator, Mapping

from semilong.spec.methods import EmpiricalLikelihood, Iterated, MeanCovariance, RandomIntercept
from semilong.spec.model import Bandwidth, Spec
from semilong.spec.section import Options

# The structures that read a row's member: the rest see only its cluster and its time.
BY_MEMBER = ("nested", "ar1", "toeplitz", "unstructured", "fixed")
NO_CURVE = "the formula has no s(). Add one, as in y ~ x + s(t), or remove the key"

Reasons = Iterator[tuple[str, str]]  # each key, with the reason and the remedy


def ignored_keys(spec: Spec) -> dict[str, str]:
    """Why each has no effect. A key at its default is left out, as in a spec from run.json."""
    has_curve = any(formula.smooths for formula in (spec.model, *spec.formulas.values()))
    of_curves = _beside_curves(spec) if has_curve else _without_curves(spec)
    return dict([*_of_any_model(spec), *of_curves])


def share_keys(specs: Mapping[str, Spec]) -> None:
    """Tells each scenario which of its ignored keys are there for another scenario's sake."""
    ignored = {name: set(ignored_keys(spec)) for name, spec in specs.items()}
    for name, spec in specs.items():
        spec._for_others = frozenset(
            key
            for key in ignored[name]
            for other, its_spec in specs.items()
            if key not in ignored[other] and _value(its_spec, key) == _value(spec, key)
        )


def keys_to_flag(spec: Spec) -> dict[str, str]:
    """`ignored_keys`, less those that another scenario reads."""
    return {key: why for key, why in ignored_keys(spec).items() if key not in spec._for_others}


def _value(spec: Spec, key: str) -> object:
    value: object = spec
    for part in key.split("."):
        value = getattr(value, part, None)
    return value


def _is_changed(section: Options, key: str, *usual: object) -> bool:
    default = type(section).model_fields[key].default
    return key in section.model_fields_set and getattr(section, key) not in (default, *usual)


def _of_any_model(spec: Spec) -> Reasons:
    method = spec.method
    structures = [options.name for options in spec.correlations]
    if spec.data.member and method.name != "custom" and not set(structures) & set(BY_MEMBER):
        reader = f"the {structures[0]} correlation" if structures else f"the method {method.name}"
        with_method = "" if structures else " with a method that takes it"
        yield (
            "data.member",
            f"{reader} has no level inside a cluster. Use correlation: nested{with_method}, or "
            "remove the key",
        )
    calibrates = isinstance(method, EmpiricalLikelihood) and method.calibration == "bootstrap"
    resamples = calibrates or spec.inference.covariance == "bootstrap"
    if _is_changed(spec.inference, "replicates") and not resamples:
        yield (
            "inference.replicates",
            "nothing is resampled. Set inference.covariance: bootstrap, or remove the key",
        )
    is_exact = isinstance(method, RandomIntercept) and spec.family.name == "gaussian"
    if is_exact and _is_changed(method, "nodes"):
        yield "method.nodes", "the Gaussian likelihood is exact. Remove the key"


def _without_curves(spec: Spec) -> Reasons:
    method, defaults = spec.method, spec.defaults
    usual_rule = Bandwidth.model_validate({"rule": defaults.bandwidth_rule})
    keys: list[tuple[str, Options, str, object]] = [
        *(("", spec, key, usual_rule) for key in method.traits.curve_keys),
        ("inference.", spec.inference, "curve_intervals", defaults.curve_intervals),
        ("inference.", spec.inference, "slope_intervals", defaults.slope_intervals),
        ("inference.", spec.inference, "shape_tests", defaults.shape_tests),
    ]
    if method.name != "variance_correlation":  # whose variance function is a kernel's
        keys.append(("control.", spec.control, "grid_size", None))
    if isinstance(method, Iterated):
        keys += [("method.", method, key, None) for key in ("algorithm", "ties")]
        keys.append(("method.", method, "curve", defaults.criterion_curve))
    if isinstance(method, MeanCovariance):
        keys.append(("method.", method, "knots", None))
    for prefix, section, key, usual in keys:
        if _is_changed(section, key, usual):
            yield prefix + key, NO_CURVE


def _beside_curves(spec: Spec) -> Reasons:
    method = spec.method
    if "kernel" in method.traits.unused and _is_changed(spec.control, "grid_size"):
        yield "control.grid_size", f"the method {method.name} has knots, not a grid. Remove the key"
    if method.name == "penalized_spline" and _is_changed(
        spec.inference, "curve_intervals", spec.defaults.curve_intervals
    ):
        yield (
            "inference.curve_intervals",
            "penalized_spline always allows for smoothing bias. Use spline, or remove the key",
        )
