"""Labels that matplotlib's font cannot draw."""

import pytest

from semilong.report.figures.canvas import Picture, wrapped


@pytest.mark.parametrize("label", ["治療群", "プラセボ", "치료", "علاج"])
@pytest.mark.parametrize("place", ["legend", "tick"])
def test_such_a_label_is_left_to_the_viewer(label, place):
    def draw(axes):
        axes.plot([0, 1], label=label if place == "legend" else "a")
        axes.set_yticks([0], [label if place == "tick" else "b"])

    assert f">{label}</text>" in Picture(draw, "").svg().decode()


def test_other_labels_are_outlines():
    assert b"<text" not in Picture(lambda axes: axes.set_xlabel("Größe θ, доза"), "").svg()


def test_wide_characters_wrap_sooner():
    assert wrapped("治" * 15, 20) == "治" * 10 + "\n" + "治" * 5
