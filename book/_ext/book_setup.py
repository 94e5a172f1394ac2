"""A Sphinx extension that finds the top-level contents, and keeps rebuilt numbers fresh."""

import re
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

TOP = Path(__file__).resolve().parents[2]


def use_top_level_toc(app: Sphinx, config: Config) -> None:
    config.external_toc_path = str(TOP / "_toc.yml")


def note_dependencies(app: Sphinx, docname: str, source: list[str]) -> None:
    """Rebuild a page when the package changes, or a notebook whose numbers it quotes."""
    package = [*(TOP / "dqaem").rglob("*.py"), *(TOP / "dqaem").rglob("*.html")]
    folder = Path(app.env.doc2path(docname)).parent
    quoted = [
        folder / name for name in re.findall(r"`([\w./-]+\.ipynb)::", source[0])
    ]
    for path in package + quoted:
        app.env.note_dependency(str(path.resolve()))


def rewrite_every_page(app: Sphinx, env: BuildEnvironment) -> set[str]:
    """An edit to one page can renumber what another cites, or add a reference."""
    return env.found_docs


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", use_top_level_toc, priority=100)
    app.connect("source-read", note_dependencies)
    app.connect("env-get-updated", rewrite_every_page)
    return {"parallel_read_safe": True}
