"""What a report calls the columns: the spec's `labels`, else the file's, else their names."""

from dataclasses import dataclass

from semilong.analysis import Analysis
from semilong.data.table import folded
from semilong.spec.reporting import Label

# A cluster's label is used as a noun only if it is one of these: "Bird no" has no plural.
_REGULAR = (
    "adult animal bird centre chick clinic cow dog eye farm herd horse hospital household infant "
    "lamb litter mother participant patient pen pig plant plot pupil rabbit rat school site "
    "student subject tree village volunteer worker"
)
PLURALS = {noun: f"{noun}s" for noun in _REGULAR.split()} | {
    "baby": "babies",
    "calf": "calves",
    "child": "children",
    "family": "families",
    "fish": "fish",
    "man": "men",
    "mouse": "mice",
    "person": "people",
    "sheep": "sheep",
    "woman": "women",
}


@dataclass(frozen=True)
class Names:
    """Each method takes a column's name. Anything else, such as log(dose), comes back as it is."""

    labels: dict[str, Label]  # by folded column name
    from_file: dict[str, str]

    @classmethod
    def of(cls, analysis: Analysis) -> "Names":
        labels = {folded(column): label for column, label in analysis.spec.labels.items()}
        from_file = {folded(column): name for column, name in analysis.panel.file_labels.items()}
        return cls(labels, from_file)

    def _label(self, column: str) -> Label:
        return self.labels.get(folded(column), Label())

    def name(self, column: str) -> str:
        return self._label(column).name or self.from_file.get(folded(column)) or column

    def unit(self, column: str) -> str | None:
        return self._label(column).unit

    def with_unit(self, column: str) -> str:
        """As an axis is labelled."""
        unit = self.unit(column)
        return f"{self.name(column)} ({unit})" if unit else self.name(column)

    def cluster_noun(self, column: str, count: int = 2) -> str:
        """Such as `birds` under the label `bird`, and otherwise `clusters`."""
        noun = (self._label(column).name or "").lower()
        if noun not in PLURALS:
            return "cluster" if count == 1 else "clusters"
        return noun if count == 1 else PLURALS[noun]

    def level(self, column: str, level: str) -> str:
        return self._label(column).levels.get(level, level)
