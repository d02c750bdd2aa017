"""YAML's tags and merges are read as meant, or refused."""

import pandas as pd
import pytest
import yaml

import semilong
from semilong import SpecError
from semilong.spec import file
from semilong.spec.file import parse_assignment, parse_yaml
from tests.support import unbalanced

NEGATIONS = [
    "! x",
    "!(x)",
    "!flag",
    "! (dose == 1)",
    "!(dose>1) & !flag",
    "!`body weight` != 2",
    '!(arm == "a!")',
]


@pytest.fixture(params=[file._LOADER, yaml.BaseLoader], ids=["libyaml", "python"])
def read(request, monkeypatch):
    monkeypatch.setattr(file, "_LOADER", request.param)
    return lambda text: parse_yaml(text, "spec.yaml")[0]


@pytest.mark.parametrize("where", NEGATIONS)
def test_a_filter_keeps_its_leading_not(read, where):
    data = {"data": {"where": where}}
    assert read(f"data:\n  where: {where}  # not these!\n") == data
    assert read(f"data:\n  where:\n    {where}\n") == data
    assert read(f"data: {{where: {where}}}") == data
    assert read(f"data: {{where: '{where}'}}") == data
    assert read(f"scenarios:\n  a: {{data: {{where: {where}}}}}") == {"scenarios": {"a": data}}
    assert read(f"Where: &a {where}\nb: *a") == {"Where": where, "b": where}
    assert parse_assignment(f"data.where={where}") == data
    assert parse_assignment(f"data={{where: {where}}}") == data


@pytest.mark.parametrize("where", ["! (z == 1)", "!(z==1)", "!z", "! z"])
def test_a_negated_filter_drops_its_rows(cli, tmp_path, where):
    frame = unbalanced()
    frame.to_csv("data.csv", index=False)
    (tmp_path / "spec.yaml").write_text(
        f"data:\n  path: data.csv\n  cluster: id\n  where: {where}\n"
        "formula: y ~ x\noutput: {report: false}\n"
    )
    assert cli("run", "spec.yaml", "--out", "out").exit_code == 0
    expected = semilong.fit(frame[frame["z"] == 0], "y ~ x", cluster="id").coefficients
    estimates = pd.read_csv("out/coefficients.csv")["estimate"]
    assert list(estimates) == pytest.approx(list(expected["estimate"]))


@pytest.mark.parametrize(
    "text",
    [
        "seed: ! 3",
        "formula: !include model.txt",
        "a: [!b c]",
        "a: !<!> b",
        "where: !!bool x",
        "a: !!str {b: c}",
        "!a b: c",
        "! where: c",
        "!!int 1: c",
    ],
)
def test_no_other_tag_is_dropped(read, text):
    with pytest.raises(SpecError, match="line 1: YAML tags .* quote the value"):
        read(text)


def test_text_stays_text(read):
    text = "a: !!str null\nb: '!x'\nc: x != 1 !!\nd: |\n  !x\n"
    assert read(text) == {"a": "null", "b": "!x", "c": "x != 1 !!", "d": "!x\n"}


@pytest.mark.parametrize(
    ("entries", "winner"),
    [("<<: [*a, *b]", "a"), ("<<: [*b, *a]", "b"), ("x: c, <<: [*a, *b]", "c")],
)
def test_the_earlier_merged_mapping_wins_and_a_written_key_over_both(read, entries, winner):
    text = f"a: &a {{x: a, u: a}}\nb: &b {{x: b, v: b}}\nc: {{{entries}}}"
    assert read(text)["c"] == {"x": winner, "u": "a", "v": "b"} == yaml.safe_load(text)["c"]


def test_only_mappings_are_merged(read):
    with pytest.raises(SpecError, match="line 2: << merges only mappings"):
        read("a: &a {x: a}\n<<: [*a, b]")
