"""A Sphinx extension that finds the contents and the repository, and keeps numbers fresh."""

import ast
import hashlib
import importlib
import os
import re
import shutil
from pathlib import Path
from typing import Any

import zmq
from jupyter_client import KernelManager
from kernel_setup import TOP
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

DOCUMENTED = ast.Module, ast.ClassDef, ast.FunctionDef


def use_top_level_toc(app: Sphinx, config: Config) -> None:
    config.external_toc_path = str(TOP / "_toc.yml")


def name_the_release(app: Sphinx, config: Config) -> None:
    config.release = importlib.import_module("dqaem").__version__


def link_to_repository(app: Sphinx, config: Config) -> None:
    """In a GitHub workflow, link each page to its source, and install from that commit."""
    names = "GITHUB_SERVER_URL", "GITHUB_REPOSITORY", "GITHUB_SHA"
    server, repository, commit = map(os.environ.get, names)
    if not (server and repository and commit):
        return
    address = f"{server}/{repository}"
    config.html_theme_options |= {
        "repository_url": address,
        "repository_provider": "github",
        "repository_branch": commit,
        "path_to_docs": "book",
        "use_source_button": True,
        "use_repository_button": True,
    }
    config.how_to_install = f'`pip install "dqaem[book] @ git+{address}@{commit}"`'


def find_published_address(app: Sphinx, config: Config) -> None:
    """In a workflow on github.com, take the address of its Pages, unless one is set."""
    on_github = os.environ.get("GITHUB_SERVER_URL") == "https://github.com"
    if config.html_baseurl or not on_github:
        return
    owner, name = os.environ["GITHUB_REPOSITORY"].split("/")
    host = f"{owner.lower()}.github.io"
    folder = "" if name.lower() == host else f"{name}/"
    config.html_baseurl = f"https://{host}/{folder}"


def show_source_as_notebook(
    app: Sphinx, page: str, template: str, context: dict[str, Any], *_: object
) -> None:
    """The theme asks GitHub for the source's plain text, which for a notebook is JSON."""
    for group in context.get("header_buttons", []):
        for button in group.get("buttons", []):
            if button.get("url", "").endswith(".ipynb?plain=1"):
                button["url"] = button["url"].removesuffix("?plain=1")


def code_of(path: Path) -> str:
    """Return what a module does, without its comments, docstrings or layout."""
    tree = ast.parse(path.read_bytes(), filename=path)
    for node in ast.walk(tree):
        if isinstance(node, DOCUMENTED) and ast.get_docstring(node):
            del node.body[0]
    return ast.dump(tree)


def use_cache_of_this_package(app: Sphinx, config: Config) -> None:
    """Name the cache after the package's code, since it sees only the notebooks.

    Sphinx reads every page again when this setting changes.
    """
    code = "".join(map(code_of, sorted((TOP / "dqaem").rglob("*.py"))))
    name = hashlib.sha256(code.encode()).hexdigest()[:12]
    cache = app.outdir.parent / ".jupyter_cache" / name
    if not cache.exists():
        shutil.rmtree(cache.parent, ignore_errors=True)
    config.nb_execution_cache_path = str(cache)


def unfinished(app: Sphinx) -> Path:
    """Return the file that marks a build that has begun to read pages, and has not ended well."""
    return Path(app.doctreedir) / "unfinished"


def distrust_an_unfinished_build(
    app: Sphinx, env: BuildEnvironment, *_: object
) -> set[str]:
    """After Ctrl-C, Sphinx keeps the pages that it had read, and forgets that it read them."""
    stale = env.found_docs if unfinished(app).exists() else set()
    unfinished(app).parent.mkdir(parents=True, exist_ok=True)
    unfinished(app).touch()
    return stale


def mark_finished(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        unfinished(app).unlink(missing_ok=True)


def note_dependencies(app: Sphinx, docname: str, source: list[str]) -> None:
    """Rebuild a page when a notebook changes whose numbers it quotes."""
    folder = Path(app.env.doc2path(docname)).parent
    for name in re.findall(r"`([\w./-]+\.ipynb)::", source[0]):
        app.env.note_dependency(str((folder / name).resolve()))


def rewrite_every_page(app: Sphinx, env: BuildEnvironment) -> set[str]:
    """An edit to one page can renumber what another cites, or add a reference."""
    return env.found_docs


def setup(app: Sphinx) -> dict[str, bool]:
    # A kernel that has used joblib takes some 14 s to end when asked, so stop it sooner.
    KernelManager.shutdown_wait_time = 1.0  # type: ignore[assignment]
    if zmq.has("curve"):  # or each kernel warns that its traffic is not encrypted
        KernelManager.transport_encryption.default_value = "auto"
    in_a_copy = '`pip install ".[book]"` in a copy of the project'
    app.add_config_value("how_to_install", in_a_copy, "html")
    app.connect("config-inited", name_the_release)
    app.connect("config-inited", link_to_repository)
    app.connect("config-inited", find_published_address)
    app.connect("html-page-context", show_source_as_notebook, priority=900)
    app.connect("config-inited", use_top_level_toc, priority=100)
    app.connect("config-inited", use_cache_of_this_package)
    app.connect("env-get-outdated", distrust_an_unfinished_build)
    app.connect("build-finished", mark_finished)
    app.connect("source-read", note_dependencies)
    app.connect("env-get-updated", rewrite_every_page)
    return {"parallel_read_safe": True}
