"""What the figures draw and what they call it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import semilong
from semilong.report import figures
from semilong.report.vocabulary.quantities import ratio_name
from semilong.report.vocabulary.terms import readable

LABELS = {
    "y": {"name": "Weight", "unit": "kg"},
    "t": {"name": "Follow-up", "unit": "weeks"},
    "x": {"name": "Age", "unit": "years"},
    "arm": {"name": "Treatment", "levels": {"a": "Placebo", "b": "Drug"}},
}


def trial(times=range(8)):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.repeat(range(60), len(times)), "t": np.tile(times, 60)})
    treated = frame["id"] % 2
    y = treated + frame["t"] / max(times) + random.normal(0, 1, len(frame))
    x = random.uniform(1, 2, len(frame))
    return frame.assign(arm=np.where(treated, "b", "a"), x=x, y=y, event=(y > 1).astype(int))


def analysed(formula, frame=None, **keys):
    keys = {"cluster": "id", "time": "t", "labels": LABELS, **keys}
    return semilong.fit(trial() if frame is None else frame, formula, **keys)._analysis


def drawn(analysis, name):
    return figures.pictures(analysis)[name].figure(Figure).axes[0]


def texts(artists):
    return [" ".join(artist.get_text().split()) for artist in artists]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("arm", "Treatment: Drug against Placebo"),
        ("C(arm, Treatment('b'))", "Treatment: Placebo against Drug"),
        ("C(arm, Sum())", "Treatment: Placebo against the average of the levels"),
        ("x", "Age, per year"),
        ("log(x)", "log(Age)"),
        ("I(x ** 2)", "Age²"),
        ("arm * x", "(Treatment: Drug against Placebo) × (Age, per year)"),
    ],
)
def test_terms_are_put_in_words(terms, expected):
    analysis = analysed(f"y ~ {terms}")
    assert readable(analysis, "mean", analysis.coefficients["term"].iloc[-1]) == expected
    assert ratio_name(analysis) is None


def test_the_arms_means_lead_with_their_labels_and_are_not_repeated_next():
    analysis = analysed("y ~ x + s(t, by=arm)")
    names = list(figures.pictures(analysis))
    assert names[:3] == ["means", "contrast", "coefficients"]
    assert "curve" in names
    axes = drawn(analysis, "means")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Follow-up (weeks)", "Mean Weight (kg)")
    assert texts(axes.get_legend().get_texts())[:2] == ["Placebo", "Drug"]
    assert "Drug against Placebo" in figures.pictures(analysis)["contrast"].caption


@pytest.mark.parametrize("formula", ["y ~ arm + s(t)", "y ~ C(arm, Treatment('b')) * t"])
def test_the_main_figure_is_by_arm_without_a_comparison(formula):
    analysis = analysed(formula)
    assert next(iter(figures.pictures(analysis))) == "profiles"
    lines = {line.get_label(): line.get_ydata() for line in drawn(analysis, "profiles").lines}
    means = trial().groupby(["arm", "t"])["y"].mean()
    assert lines["Placebo, observed"] == pytest.approx(means["a"].to_numpy())
    assert lines["Drug, observed"] == pytest.approx(means["b"].to_numpy())


def test_odds_ratios_are_drawn_on_a_log_axis_without_the_intercept():
    analysis = analysed("event ~ arm + x", family="binomial")
    axes = drawn(analysis, "coefficients")
    assert axes.get_xscale() == "log"
    assert axes.get_xlabel().startswith("Odds ratio")
    assert texts(axes.get_yticklabels()) == ["Treatment: Drug against Placebo", "Age, per year"]
    ratios = np.exp(analysis.coefficients["estimate"].to_numpy()[1:])
    assert axes.lines[0].get_xdata() == pytest.approx(ratios)


def test_the_odds_of_levels_without_an_intercept_are_not_called_ratios():
    axes = drawn(analysed("event ~ 0 + arm", family="binomial"), "coefficients")
    assert axes.get_xscale() == "linear"


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("years", 365.25)])
def test_dates_are_marked_where_they_fall(unit, days):
    frame = trial()
    origin = pd.Timestamp("2019-03-10")
    frame["t"] = origin + pd.to_timedelta(200 * frame["t"], "D")
    axes = drawn(analysed("y ~ s(t)", frame, time_unit=unit), "curve")
    ticks = dict(zip(texts(axes.get_xticklabels()), axes.get_xticks(), strict=True))
    assert ticks["2021"] == pytest.approx((pd.Timestamp("2021-01-01") - origin).days / days)


def test_only_a_long_gap_is_faded():
    assert not drawn(analysed("y ~ s(t, by=arm)"), "means").patches
    analysis = analysed("y ~ arm * t", trial([0, 1, 2, 3, 20, 21, 22]), compare={"by": "arm"})
    (veil,) = drawn(analysis, "means").patches
    assert 3 < veil.get_x() < 4
    assert 19 < veil.get_x() + veil.get_width() < 20
    assert "no data" in figures.pictures(analysis)["means"].caption


def test_awkward_labels_stay_text_and_inside_every_figure():
    long = "$\\nonsense{$ <b> " + "a very long label " * 6
    levels = {"a": "_first", "b": long}
    labels = {"y": long, "t": long, "x": long, "arm": {"name": long, "levels": levels}}
    analysis = analysed("y ~ x + s(t, by=arm)", labels=labels)
    assert "_first" in texts(drawn(analysis, "means").get_legend().get_texts())
    for name, picture in figures.pictures(analysis).items():
        figure = picture.figure(Figure)
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
        assert min(box.x0, box.y0) >= 0, name
        assert box.x1 <= figure.get_figwidth(), name
        assert box.y1 <= figure.get_figheight(), name
