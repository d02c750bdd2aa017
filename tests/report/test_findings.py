"""The findings, the table of the sample, and the order of a report."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import semilong

TEXT = "<script>[bold]$x$[/bold]"


def trial(clusters=60):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.repeat(range(clusters), 6), "t": np.tile(range(6), clusters)})
    treated = frame["id"] % 2
    frame = frame.assign(
        arm=treated.map({0: "a", 1: "b"}),
        age=40.0 + frame["id"] % 7,
        dose=random.uniform(1, 9, len(frame)),
        event=(random.uniform(size=len(frame)) < 0.2 + 0.4 * treated).astype(int),
    )
    noise = random.normal(0, 0.3, len(frame))
    return frame.assign(y=10 + frame["t"] + 2 * treated + np.log2(frame["dose"]) + noise)


def report(formula, frame=None, **keys):
    result = semilong.fit(trial() if frame is None else frame, formula, cluster="id", **keys)
    return " ".join(repr(result).split())


def numbers_after(opening, text):
    """An estimate, and the ends of its interval."""
    match = re.search(re.escape(opening) + r" (\S+)[^(]*\(95% interval (\S+) to (\S+)\)", text)
    assert match, text
    return [float(value) for value in match.groups()]


def test_a_difference_is_in_the_responses_units():
    labels = {"y": {"name": "weight", "unit": "kg"}, "arm": {"levels": {"b": "drug"}}}
    text = report("y ~ arm + log(dose) + t", labels=labels)
    opening = "For arm: drug against a, mean weight is higher: the difference is"
    assert numbers_after(opening, text)[0] == pytest.approx(2, abs=0.1)
    assert " kg (95% interval" in text
    doubling = "For each doubling of dose, mean weight is higher: the difference is"
    assert numbers_after(doubling, text)[0] == pytest.approx(1, abs=0.05)
    assert "The model has arm, dose and t, each adjusted for the rest" in text


@pytest.mark.parametrize(
    ("family", "opening"),
    [
        ("binomial", "the odds of event are higher: the odds ratio is"),
        ({"name": "binomial", "link": "log"}, "the risk of event is higher: the risk ratio is"),
        ("poisson", "the rate of event is higher: the rate ratio is"),
    ],
)
def test_a_ratio_is_the_exponential_of_the_coefficient(family, opening):
    result = semilong.fit(trial(), "event ~ arm", cluster="id", family=family)
    logs = result.coefficients.iloc[1][["estimate", "conf_low", "conf_high"]].to_numpy(float)
    assert numbers_after(opening, repr(result)) == pytest.approx(np.exp(logs), rel=0.005)


def test_a_wide_interval_is_not_called_no_effect():
    text = report("y ~ age")
    assert "The data do not settle the direction" in text
    assert "no effect" not in text


def test_a_term_in_an_interaction_says_where_it_holds():
    assert "For arm: b against a, at t = 0, mean y is higher" in report("y ~ arm * t")
    assert "For each unit more of t, at the average level of arm," in report(
        "y ~ C(arm, Sum()) * t"
    )


def test_a_column_that_enters_twice_has_no_sentence():
    text = report("y ~ arm + t + I(t^2) + bs(dose, df=4)")
    assert text.count("- For ") == 1


def test_the_sentences_are_capped():
    text = report("y ~ arm + C(t) + age")
    assert text.count("- For ") == 5
    assert "The tables have 2 more coefficients" in text


def test_a_curve_goes_from_its_first_mean_to_its_last_with_its_peak():
    frame = trial().eval("y = y - t - (t - 2) ** 2")
    result = semilong.fit(frame, "y ~ s(t)", cluster="id", method="spline")
    means = result.curve.query("component == 'adjusted_mean'")["estimate"]
    start, *_ = numbers_after("As t runs from 0 to 5, mean y goes from", repr(result))
    assert start == pytest.approx(means.iloc[0], abs=0.01)
    assert "with a peak of" in repr(result)


def test_dates_are_written_as_dates():
    frame = trial().assign(
        t=lambda rows: pd.Timestamp("2021-03-01") + rows["t"] * pd.Timedelta(days=7)
    )
    assert "from 2021-03-01 to 2021-04-05" in report("y ~ s(t)", frame, method="spline")


def test_the_sample_counts_a_cluster_once_where_a_covariate_is_constant():
    frame = trial().query("id > 20 or t < 2")
    text = report("y ~ arm + age + dose + event", frame, time="t")

    def cells(rows, column, decimals):
        groups = rows.groupby("arm")[column]
        pairs = zip(groups.mean(), groups.std(), strict=True)
        return " ".join(f"{mean:.{decimals}f} ({sd:.{decimals}f})" for mean, sd in pairs)

    assert f"age, mean (sd) of clusters {cells(frame.drop_duplicates('id'), 'age', 2)}" in text
    assert f"dose, mean (sd) of rows {cells(frame, 'dose', 2)}" in text
    events = frame.groupby("arm")["event"]
    counts = [f"{n} ({share:.0%})" for n, share in zip(events.sum(), events.mean(), strict=True)]
    assert f"event: 1, n (%) of rows {' '.join(counts)}" in text
    assert "Clusters (id) 30 30 Rows 136 140" in text
    assert "Follow-up (t), median (range) 5 (1 to 5) 5 (1 to 5)" in text


def test_a_label_for_no_column_gets_a_suggestion():
    text = report("y ~ dose", labels={"dosee": "Dose", "age": "Age"})
    assert "no column 'dosee', so its label is not used. Did you mean 'dose'?" in text
    assert "no column 'age'" not in text


@pytest.mark.parametrize("scenarios", [{}, {"one": {}, "two": {"correlation": "independence"}}])
def test_a_report_has_its_parts_in_order_and_labels_as_text(cli, spec_file, tmp_path, scenarios):
    trial(20).to_csv(tmp_path / "data.csv", index=False)
    label = {"name": TEXT, "unit": TEXT, "levels": {"a": TEXT}}
    spec = spec_file(
        data={"path": "data.csv", "time": "t"},
        formula="y ~ arm + s(t)",
        title=f"Title {TEXT}",
        labels=dict.fromkeys(["y", "arm", "t"], label),
        inference={"covariance": "sandwich"},
        scenarios=scenarios,
        output=None,
    )
    shown = cli("run", spec, "--out", "out").stdout
    assert shown.startswith(f"Title {TEXT}\n")
    places = [shown.index(part) for part in ("Findings", "Caution", "The sample", "Appendix")]
    assert places == sorted(places)
    page = (tmp_path / "out/report.html").read_text()
    assert "<script>" not in page
    parts = [f"<h1>Title {html.escape(TEXT)}</h1>", "<h2>Findings", 'href="#warning-1"', "<figure>"]
    parts += ["<h2>Tables", 'id="warning-1"', "<h2>Appendix", "SHA-256", "formula: y ~ arm + s(t)"]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_new_wording_is_no_change_of_results(cli, spec_file):
    cli("run", spec_file(title="Before", labels={"smoke": "Smoking"}), "--out", "out")
    reworded = spec_file(title="After", labels={"smok": "Smoker"})
    verdict = cli("verify", reworded, "--against", "out").stdout
    assert "matches" in verdict
    assert "changed" not in verdict
