"""A document as HTML: one file, which asks nothing of the network."""

import sys
from base64 import b64encode
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from semilong.report.document import Document
from semilong.report.figures.canvas import Picture
from semilong.report.render.layout import Room, laid_out
from semilong.version import __version__

PAGE = Room(scenarios=5)
NOTEBOOK = Room(scenarios=sys.maxsize)  # its tables scroll


@cache
def _template() -> Any:
    from jinja2 import Environment

    source = files(__package__).joinpath("report.html.j2").read_text(encoding="utf-8")
    return Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)


def fragment(document: Document) -> str:
    """The report without its figures, for a notebook."""
    tables = list(laid_out(document.tables, NOTEBOOK))
    return str(_template().make_module().fragment(document, tables))


def illustrated(
    document: Document, pictures: Mapping[str, Picture], parts: tuple[str, ...] = ()
) -> dict[str, bytes]:
    """report.html and the files of figures/. `parts` are folders with reports of their own."""
    drawn = {name: picture.svg() for name, picture in pictures.items()}
    figures = [(pictures[name].caption, b64encode(svg).decode()) for name, svg in drawn.items()]
    page = _template().render(
        document=document,
        printed_tables=list(laid_out(document.tables, PAGE)),
        figures=figures,
        specs={heading: _yaml(spec) for heading, spec in document.specs.items()},
        parts=parts,
        version=__version__,
    )
    return {
        "report.html": page.encode(),
        **{f"figures/{name}.svg": svg for name, svg in drawn.items()},
    }


def _yaml(content: dict[str, Any]) -> str:
    import yaml

    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None)
