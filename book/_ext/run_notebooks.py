"""Runs the notebooks, two at a time.

As a Sphinx extension it gives each page fresh outputs, and leaves the file alone.
As a program it stores them: ``python book/_ext/run_notebooks.py [notebook ...]``.
"""

import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

BOOK = Path(__file__).resolve().parents[1]

# A second notebook uses the cores that the first leaves idle while it starts and
# plots. The long ones have workers of their own, so more would only cost memory.
pool = ThreadPoolExecutor(max_workers=2)
running: dict[str, Future[str]] = {}


def executed(path: Path) -> str:
    """Return the notebook's JSON with new outputs, or raise if a cell fails."""
    notebook = nbformat.reads(path.read_text(encoding="utf-8"), as_version=4)
    client = NotebookClient(
        notebook, timeout=1800, record_timing=False, coalesce_streams=True
    )
    try:
        client.execute(cwd=str(path.parent))
    except Exception as error:
        raise RuntimeError(f"{path} failed.\n{error}") from None
    return nbformat.writes(notebook) + "\n"


def start(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    docnames.reverse()  # so that Part II, which can fill every core, comes last
    for name in docnames:
        if (path := Path(env.doc2path(name))).suffix == ".ipynb":
            running[name] = pool.submit(executed, path)


def collect(app: Sphinx, docname: str, source: list[str]) -> None:
    if app.env.doc2path(docname).endswith(".ipynb"):
        try:
            source[0] = running.pop(docname).result()
        except KeyboardInterrupt:
            # Or Python would run all the rest before it exits.
            pool.shutdown(wait=False, cancel_futures=True)
            raise


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-before-read-docs", start)
    app.connect("source-read", collect)
    app.connect("build-finished", lambda *_: pool.shutdown(cancel_futures=True))
    return {"parallel_read_safe": False}


if __name__ == "__main__":
    everything = {*BOOK.rglob("*.ipynb")} - {*BOOK.rglob(".ipynb_checkpoints/*")}
    paths = [Path(name) for name in sys.argv[1:]] or sorted(everything)
    for path, text in zip(paths, pool.map(executed, paths), strict=True):
        path.write_text(text, encoding="utf-8", newline="\n")
        print("Stored", path)
