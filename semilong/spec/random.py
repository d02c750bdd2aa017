"""Random effects as lme4 writes them, `(t | id)`, lifted out of a formula's text."""

import re
from typing import NamedTuple

from semilong.common.errors import SpecError

QUOTES = "`'\""
_NAME = r"\s*(?:`[^`]+`|[^\W\d][\w.]*)\s*"
_GROUP = re.compile(rf"{_NAME}(?:[:/]{_NAME})*")


class Bar(NamedTuple):
    """`(effects | a:b)`. With `||` the effects are uncorrelated."""

    effects: str
    group: tuple[str, ...]  # the columns whose combinations are its groups
    is_correlated: bool


def without_bars(text: str) -> tuple[str, list[Bar]]:
    """The formula less its random terms, and those. `(x | a/b)` is `(x | a) + (x | a:b)`."""
    bars: list[Bar] = []
    for start, bar, end in reversed(_spans(text)):
        before, after = text[:start].rstrip(), text[end + 1 :].lstrip()
        if not before.endswith(("+", "~")) or after[:1] not in ("", "+", "-"):
            raise SpecError(
                f"{text[start : end + 1][:60]} must be a term of its own. Join it on with +."
            )
        bars[:0] = _bars(text[start + 1 : bar], text[bar + 1 : end])
        is_all = before.endswith("~") and after[:1] != "+"
        if before.endswith("+"):
            text = f"{before[:-1]} {after}"
        else:
            text = f"{before} 1 {after}" if is_all else f"{before} {after[1:]}"
    return text.strip(), bars


def _spans(text: str) -> list[tuple[int, int, int]]:
    """The places of `(`, the first `|` and `)`, for each outermost bracket that is no call."""
    spans, depth, quote, start, bar = [], 0, "", 0, 0
    for place, character in enumerate(text):
        if quote or character in QUOTES:
            quote = "" if character == quote else quote or character
        elif character == "(":
            depth += 1
            if depth == 1:
                start, bar = place, 0
        elif character == "|" and depth == 1:
            bar = bar or place
        elif character == ")":
            depth -= 1
            if depth == 0 and bar and not re.search(r"[\w.]\s*$", text[:start]):
                spans.append((start, bar, place))
    return spans


def _bars(effects: str, group: str) -> list[Bar]:
    is_correlated = not group.startswith("|")
    group = group.removeprefix("|")
    if not (effects.strip() and _GROUP.fullmatch(group)):
        raise SpecError(
            f"cannot read the random term ({effects[:40]}|{group[:40]}). Write its effects, a bar "
            "and a column, as in (1 | id), (t | id) or (1 | site/id)."
        )
    bars, names = [], []
    for name, joint in re.findall(rf"({_NAME})([:/]?)", group):
        names.append(name.strip().strip("`"))
        if joint != ":":
            bars.append(Bar(effects.strip(), tuple(names), is_correlated))
    return bars


def outermost(bars: list[Bar]) -> tuple[str, ...] | None:
    """The group whose columns every other group has, if there is one."""
    groups = [bar.group for bar in bars]
    return next((own for own in groups if all(set(own) <= set(each) for each in groups)), None)
