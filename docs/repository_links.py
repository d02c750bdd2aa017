"""An MkDocs hook for links out of docs/, which work in a clone but have no page in the site."""

import logging
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.pages import Page

_UPWARD_LINK = re.compile(r"(?<!!)\[(?P<text>[^\[\]]+)\]\((?P<path>\.\./[^)#\s]*)(#[^)\s]*)?\)")
_log = logging.getLogger("mkdocs.hooks.repository_links")


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, **_: object) -> str:
    """Replaces each such link by its text and path. A missing target fails a strict build."""
    docs = Path(config.docs_dir).resolve()
    source = docs / page.file.src_uri
    return _UPWARD_LINK.sub(lambda link: _for_site(link, source, docs), markdown)


def _for_site(link: re.Match[str], source: Path, docs: Path) -> str:
    target = (source.parent / link["path"]).resolve()
    if target.is_relative_to(docs):
        return link[0]
    if not (target.exists() and target.is_relative_to(docs.parent)):
        _log.warning("%s links to %s, which is not in the repository", source.name, link["path"])
        return link["text"]
    path = target.relative_to(docs.parent).as_posix()
    if link["text"].strip("`/") == path:
        return link["text"]
    return f"{link['text']} (`{path}` in the repository)"
