"""The HTML report: one file, which asks nothing of the network."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from semilong.report.appendix import Appendix
from semilong.report.canvas import Picture
from semilong.report.digest import Digest
from semilong.version import __version__


@cache
def _template() -> Any:
    from jinja2 import Environment

    source = files(__package__).joinpath("report.html.j2").read_text(encoding="utf-8")
    return Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)


def fragment(digest: Digest) -> str:
    """The report without its figures, for a notebook."""
    return str(_template().make_module().fragment(digest))


def illustrated(
    digest: Digest,
    pictures: Mapping[str, Picture],
    appendix: Appendix,
    parts: tuple[str, ...] = (),
) -> dict[str, bytes]:
    """report.html and the files of figures/. `parts` are folders with reports of their own."""
    drawn = {name: picture.svg() for name, picture in pictures.items()}
    figures = [(pictures[name].caption, b64encode(svg).decode()) for name, svg in drawn.items()]
    page = _template().render(
        digest=digest,
        figures=figures,
        appendix=appendix,
        parts=parts,
        version=__version__,
    )
    return {
        "report.html": page.encode(),
        **{f"figures/{name}.svg": svg for name, svg in drawn.items()},
    }
