"""What the user fixed, and the record of one guess."""

from dataclasses import dataclass

CLEAR_LEAD = 1.0  # points of evidence; a rival nearer than this could as well be right


@dataclass(frozen=True)
class Given:
    """The columns and the sheet named on the command line."""

    response: str | None = None
    cluster: tuple[str, ...] = ()
    time: str | None = None
    by: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Guess:
    """A choice and its reason. `rivals` are the columns that would do about as well."""

    value: str
    reason: str
    rivals: tuple[str, ...] = ()


def given_as(name: str, flag: str) -> Guess:
    return Guess(name, f"given by {flag}")


def best(points: dict[str, float], reason: str) -> Guess | None:
    """The column with most points of evidence; among equals, the first."""
    if not points:
        return None
    winner, *others = sorted(points, key=lambda name: -points[name])
    rivals = tuple(name for name in others if points[winner] - points[name] < CLEAR_LEAD)
    return Guess(winner, reason, rivals)


def points_for(*evidence: tuple[object, float]) -> float:
    """The sum of the points whose condition holds."""
    return sum(points for holds, points in evidence if holds)
