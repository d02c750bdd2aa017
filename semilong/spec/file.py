"""A YAML file as plain data with line numbers.

Scalars stay text, so `no`, `2020` and `1e-6` mean what they say.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from semilong.common.errors import Key, SpecError
from semilong.spec.encoding import detect

MAX_BYTES = 1_000_000
MAX_NESTING = 20
TOO_DEEP = f"the spec is nested past the limit of {MAX_NESTING} levels. Flatten it."
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_TEXT_TAG = "tag:yaml.org,2002:str"
# YAML reads the `!` of `where: ! (dose == 1)` as a tag. So the parser sees a stand-in, a code
# point that Unicode keeps for internal use, for each `!` outside the tags `!!name` and `!<name>`.
_NEGATION = re.compile(r"(?<![!<])!(?![!<])")
_STAND_IN = "\ufdd0"


@dataclass(frozen=True)
class SpecFile:
    path: Path
    content: dict[str, Any]
    lines: dict[Key, int]  # by lower-case path

    @contextmanager
    def located(self, prefix: Key = ()) -> Iterator[None]:
        """Adds the file and line to a SpecError about a key.

        Keys under `prefix` are looked for first.
        """
        try:
            yield
        except SpecError as error:
            key = tuple(str(part).lower() for part in error.key)
            under = tuple(str(part).lower() for part in prefix)
            paths = [start + key[:size] for size in range(len(key), 0, -1) for start in (under, ())]
            line = next((self.lines[path] for path in paths if path in self.lines), None)
            raise SpecError(f"{self.path}{f', line {line}' if line else ''}: {error}") from None


def load_document(path: Path) -> SpecFile:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SpecError(f"Cannot read the spec {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise SpecError(
            f"{path} is over the limit of 1 MB for a spec. Is it the data file? Give the YAML "
            "spec instead."
        )
    text = raw.decode(detect(raw), errors="replace").lstrip("\ufeff").removesuffix("\x1a")
    # Text pasted from a web page brings no-break spaces and code fences.
    content, lines = parse_yaml(
        re.sub(r"(?m)^```\w*(?=\r?$)", "", text.replace("\xa0", " ")), str(path)
    )
    if not isinstance(content, dict):
        raise SpecError(
            f"{path} is not a spec: expected lines of 'key: value'. `semilong example` has some "
            "to copy."
        )
    return SpecFile(path, content, lines)


def parse_yaml(text: str, source: str) -> tuple[Any, dict[Key, int]]:
    """The content, and the line of each key."""
    try:
        builder = _Builder(_events(text), source)
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        if "nesting" in str(error.problem):
            raise SpecError(f"{source}, line {line + 1}: {TOO_DEEP}") from None
        tabbed = "\t" in "".join(text.splitlines()[line : line + 1])
        remedy = (
            "Indent with spaces, not tabs."
            if tabbed
            else "Check the indentation, and quote a value that has ': ' or starts with a symbol."
        )
        raise SpecError(
            f"{source}, line {line + 1}: not valid YAML ({error.problem}). {remedy}"
        ) from None
    except yaml.YAMLError:
        raise SpecError(
            f"{source} has control characters, so it is not a YAML spec. Save it as plain text."
        ) from None


def _events(text: str) -> Iterator[Any]:
    """The parser's events, with a single `!` read as part of the text."""
    for event in yaml.parse(_NEGATION.sub(_STAND_IN, text), _LOADER):
        if isinstance(event, yaml.ScalarEvent):
            event.value = event.value.replace(_STAND_IN, "!")
        yield event


def _forbidden_tag(event: Any, path: Key) -> str | None:
    """Any tag but `!!str` on text. Only a filter may start with an unquoted `!`."""
    if not isinstance(event, yaml.ScalarEvent):
        return getattr(event, "tag", None)
    if event.tag is not None:
        return None if event.tag == _TEXT_TAG else event.tag
    is_filter = bool(path) and str(path[-1]).rpartition(".")[2] == "where"
    if event.value.startswith("!") and not event.style and not is_filter:
        return event.value.split()[0]
    return None


def _is_null(event: Any, value: Any) -> bool:
    marked_as_text = getattr(event, "style", None) or getattr(event, "tag", None)
    return value in _NULLS and not marked_as_text


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds data from parser events, refusing past the limits before anything large exists."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.events = events
        self.source = source
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, expanded size, depth
        self.size = 0
        self.deepest = 0

    def document(self) -> Any:
        starts = (
            next(self.events) for event in self.events if isinstance(event, yaml.DocumentStartEvent)
        )
        first = next(starts, None)
        content = None if first is None else self._value(first, ())
        for extra in starts:
            if getattr(extra, "value", None) != "":
                raise self._error(
                    extra, "a spec is one YAML document. Remove the '---' above this line."
                )
        return content

    def _error(self, event: Any, message: str) -> SpecError:
        return SpecError(f"{self.source}, line {_line(event)}: {message}")

    def _refuse_tag(self, event: Any, path: Key = ()) -> None:
        tag = _forbidden_tag(event, path)
        if tag is not None:
            raise self._error(
                event,
                f"YAML tags such as {tag} are not allowed: a spec runs no code. "
                "Remove it, or quote the value if it is text.",
            )

    def _value(self, event: Any, path: Key) -> Any:
        self._refuse_tag(event, path)
        alias = isinstance(event, yaml.AliasEvent)
        if alias and event.anchor not in self.anchors:
            raise self._error(
                event, f"the alias *{event.anchor} has no anchor before it. Quote it if it is text."
            )
        value, size, depth = (
            self.anchors[event.anchor] if alias else (None, 1 + len(getattr(event, "value", "")), 0)
        )
        before = self.size
        deepest = self.deepest
        self.size += size
        self.deepest = len(path) + depth
        if self.deepest > MAX_NESTING:
            raise self._error(event, TOO_DEEP)
        if self.size > MAX_BYTES:
            raise self._error(
                event, "YAML aliases expand the spec past the limit of 1 MB. Write the values out."
            )
        if not alias:
            value = self._node(event, path)
            if event.anchor:
                self.anchors[event.anchor] = value, self.size - before, self.deepest - len(path)
        self.deepest = max(self.deepest, deepest)
        return value

    def _events_until(self, end: type) -> Iterator[Any]:
        return takewhile(lambda event: not isinstance(event, end), self.events)

    def _node(self, event: Any, path: Key) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            return event.value
        if isinstance(event, yaml.SequenceStartEvent):
            items: list[Any] = []
            for item in self._events_until(yaml.SequenceEndEvent):
                items.append(self._value(item, (*path, len(items))))
            return items
        return self._mapping(path)

    def _mapping(self, path: Key) -> dict[str, Any]:
        """The entries up to the mapping's end, laid over those that `<<` merges in."""
        merged: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        for key in self._events_until(yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(
                    key, "a key must be a word. Quote a value that starts with { or [."
                )
            self._refuse_tag(key)
            if key.value in mapping:
                raise self._error(key, f"duplicate key '{key.value}'. Keep one of the two.")
            place = (*path, key.value.strip().lower())
            self.lines[place] = _line(key)
            entry = next(self.events)
            value = self._value(entry, place)
            if key.value == "<<":
                merged.update(self._merged(key, value))
            else:
                mapping[key.value] = None if _is_null(entry, value) else value
        return {**merged, **mapping}

    def _merged(self, key: Any, value: Any) -> dict[str, Any]:
        """What `<<` brings in. Of a list of mappings the earlier wins, as YAML 1.1 defines."""
        sources = value if isinstance(value, list) else [value]
        merged: dict[str, Any] = {}
        for source in sources:
            if not isinstance(source, dict):
                raise self._error(key, "<< merges only mappings. Write <<: *a or <<: [*a, *b].")
            for name, entry in source.items():
                merged.setdefault(name, entry)
        return merged


def overlay(base: Any, changes: Any) -> Any:
    """`changes` laid over `base`, key by key.

    Naming another choice starts that choice's options afresh.
    """
    if not isinstance(changes, Mapping) or base is None or isinstance(base, list):
        return changes
    if not isinstance(base, Mapping):
        base = {"name": base}
    known = {str(key).lower(): key for key in base}
    renamed = {str(key).lower(): value for key, value in changes.items()}.get("name")
    if renamed is not None and str(renamed).lower() != str(base.get(known.get("name"))).lower():
        return changes
    result = dict(base)
    for written, value in changes.items():
        key = known.get(str(written).lower(), written)
        result[key] = _OVERLAYS.get(str(key).lower(), overlay)(result.get(key), value)
    return result


def _overlay_bandwidth(base: Any, changes: Any) -> Any:
    """A bandwidth's bare form is its rule or its value. Giving either replaces the old choice."""
    if base is None or not isinstance(changes, Mapping) or {"rule", "value"} & set(changes):
        return changes
    return {**bandwidth_mapping(base), **changes}


def _overlay_error(base: Any, changes: Any) -> Any:
    """Giving measurement error in another form replaces the old one."""
    forms = {"variance", "columns", "replicates"}
    if (
        isinstance(base, Mapping)
        and isinstance(changes, Mapping)
        and forms & set(changes) - set(base)
    ):
        base = {key: value for key, value in base.items() if key in ("shared", "correlation")}
    return overlay(base, changes)


_OVERLAYS = {"bandwidth": _overlay_bandwidth, "measurement_error": _overlay_error}


def bandwidth_mapping(value: Any) -> Any:
    if isinstance(value, Mapping):
        return value
    try:
        return {"value": float(str(value))}
    except ValueError:
        return {"rule": value}


def parse_assignment(text: str) -> dict[str, Any]:
    """`a.b=value` from the command line, as nested mappings."""
    key, equals, written = text.partition("=")
    if not equals or not key.strip():
        raise SpecError(f"--set takes key=value, as in --set bandwidth=0.5, but got '{text}'.")
    structured = written.lstrip().startswith(("{", "[", '"', "'"))
    value = (
        parse_yaml(written, f"--set {key}")[0]
        if structured
        else None
        if written in _NULLS
        else written
    )
    for part in reversed(key.strip().split(".")):
        value = {part: value}
    assert isinstance(value, dict)
    return value
