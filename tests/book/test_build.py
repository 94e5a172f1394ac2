"""The build, tried on a small book with the project's own extensions."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from book_setup import find_published_address
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

pytestmark = pytest.mark.site
TOP = Path(__file__).parents[2]
CONFIG = """
execute: {execute_notebooks: cache, raise_on_error: true}
only_build_toc_files: true
sphinx:
  local_extensions:
    {book_setup: book/_ext, downloads: book/_ext, side_by_side: book/_ext, interrupt: book/_ext}
"""
INTERRUPT = """
import os
def stop(app, name, source):
    if name == os.environ.get("STOP_AT"):
        raise KeyboardInterrupt
def setup(app):
    app.connect("source-read", stop)
"""
LINKS = "Read [a later page](b.md), [its part](part), [](b.md) and [this page](a.ipynb)."
GITHUB = {
    "GITHUB_SERVER_URL": "https://github.com",
    "GITHUB_REPOSITORY": "Someone/book",
    "GITHUB_SHA": "c0ffee",
}


def write_notebook(top, prose):
    cell = new_code_cell("import dqaem\nprint('It is', getattr(dqaem, 'ANSWER', 'installed'))")
    cell.outputs, cell.execution_count = [new_output("stream", text="It is stored\n")], 1
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [new_markdown_cell(f"# A page\n\n{prose}"), cell]
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), top / "book/a.ipynb")


def build(top, **environment):
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    outside_github = dict.fromkeys(GITHUB, "")
    environment = os.environ | outside_github | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    done = subprocess.run(
        [*command, "build", "."], cwd=top / "book", env=environment, capture_output=True, text=True
    )
    return done.stdout + done.stderr


def built(top, name):
    return (top / "_build/html" / name).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def top(tmp_path_factory):
    """A checkout that has been built once. Its dqaem is not the one that is installed."""
    top = tmp_path_factory.mktemp("checkout")
    shutil.copytree(TOP / "book/_ext", top / "book/_ext")
    (top / "dqaem").mkdir()
    contents = "format: jb-book\nroot: a\n"
    for name, text in {
        "dqaem/__init__.py": "ANSWER = __version__ = 'first'",
        "_config.yml": CONFIG,
        "_toc.yml": contents + "chapters: [{file: b}]",
        "book/_toc.yml": contents,
        "book/b.md": "# Another page\n\n(part)=\n## A part",
        "book/_ext/interrupt.py": INTERRUPT,
    }.items():
        (top / name).write_text(text, encoding="utf-8")
    write_notebook(top, "Some prose.")
    assert "build succeeded" in (log := build(top)), log
    return top


def test_the_pages_are_computed_by_the_checkouts_package(top):
    assert "It is first" in built(top, "a.html")


def test_a_download_has_the_builds_outputs_after_a_cache_hit(top):
    write_notebook(top, "Other prose.")
    assert "Using cached notebook" in build(top)
    assert "Other prose." in built(top, "_sources/a.ipynb")
    assert "It is first" in built(top, "_sources/a.ipynb")


def test_an_interrupted_build_leaves_no_abandoned_number(top):
    source = top / "dqaem/__init__.py"
    source.write_text("ANSWER = __version__ = 'abandoned'", encoding="utf-8")
    log = build(top, STOP_AT="b")
    assert "a: done" in log
    assert "build succeeded" not in log
    source.write_text("ANSWER = __version__ = 'first'", encoding="utf-8")
    build(top)
    assert "It is first" in built(top, "a.html")
    assert "It is first" in built(top, "_sources/a.ipynb")


def test_a_comment_or_a_docstring_in_the_package_reruns_no_notebook(top):
    source = '"""New words."""\n\nANSWER = __version__ = "first"  # and a comment'
    (top / "dqaem/__init__.py").write_text(source, encoding="utf-8")
    assert "build succeeded" in (log := build(top))
    assert "Notebooks to run" not in log


def downloaded_prose(top):
    return nbformat.reads(built(top, "_sources/a.ipynb"), as_version=4).cells[1].source


def test_with_no_address_a_downloads_link_names_the_chapter(top):
    write_notebook(top, LINKS)
    build(top)
    chapter = "(see the chapter “Another page”)"
    expected = f"Read a later page {chapter}, its part {chapter}, Another page and this page."
    assert expected in downloaded_prose(top)


def test_on_github_a_download_links_to_the_site_and_a_page_to_its_notebook(top):
    write_notebook(top, LINKS)
    build(top, **GITHUB)
    site = "https://someone.github.io/book"
    expected = f"[a later page](<{site}/b.html>), [its part](<{site}/b.html#part>)"
    assert expected in downloaded_prose(top)
    source = "https://github.com/Someone/book/blob/c0ffee/book"
    assert f'href="{source}/a.ipynb"' in built(top, "a.html")
    assert f'href="{source}/b.md?plain=1"' in built(top, "b.html")


@pytest.mark.parametrize(
    ("configured", "address"),
    [("", "https://someone.github.io/"), ("https://example.org/x", "https://example.org/x")],
)
def test_the_address_of_an_owners_own_site_and_one_that_is_set(monkeypatch, configured, address):
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://github.com")
    monkeypatch.setenv("GITHUB_REPOSITORY", "Someone/Someone.github.io")
    config = SimpleNamespace(html_baseurl=configured)
    find_published_address(None, config)
    assert config.html_baseurl == address


def test_the_font_cache_is_built_before_any_kernel_starts(tmp_path):
    environment = os.environ | {"MPLCONFIGDIR": str(tmp_path)}
    subprocess.run([sys.executable, TOP / "book/_ext/kernel_setup.py"], env=environment, check=True)
    assert list(tmp_path.glob("fontlist-*.json"))


def test_nbval_passes_whatever_back_end_the_environment_names():
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTEST_ADDOPTS": "-p no:cacheprovider"}
    command = [sys.executable, "-m", "pytest", "--nbval", "book/intro.ipynb"]
    done = subprocess.run(command, cwd=TOP, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
