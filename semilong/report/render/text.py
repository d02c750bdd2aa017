"""A document as plain text, which is what Python prints for a result."""

import pandas as pd

from semilong.report.document import Document
from semilong.report.render.layout import Room, laid_out


def plain_text(document: Document) -> str:
    lines = [document.title, ""]
    lines += [f"- {sentence}" for sentence in document.findings]
    lines += [f"Caution: {caution.text}" for caution in document.cautions]
    lines.append(document.reading)
    for table in laid_out(document.tables, Room()):
        grid = pd.DataFrame(table.rows, columns=table.headings).to_string(index=False)
        lines += ["", table.caption, grid]
    lines += [f"Warning: {warning}" for warning in document.warnings]
    lines += ["", *(f"{label}: {fact}" for label, fact in document.facts)]
    return "\n".join(lines)
