"""Fixtures that run an edited page, and that open the built site at the width of a phone."""

import io
import os
import shutil
import threading
from contextlib import suppress
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from joblib import parallel_config
from pages import readers_cells
from PIL import Image

SITE = Path(__file__).parents[2] / "_build" / "html"
PHONE = {"width": 360, "height": 800}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def rerun(monkeypatch, capsys):
    """Run an edited page in this process, and return its names, figures, tables and text."""

    def run(page, edits):
        shown = SimpleNamespace(names={"__name__": "__main__"}, figures=[], tables=[])
        monkeypatch.setattr(plt, "show", lambda: shown.figures.append(plt.gcf()))
        monkeypatch.setattr("dqaem.lab.report.table", lambda *x: shown.tables.append(x))
        with parallel_config("sequential"):
            for cell in readers_cells(page, edits):
                exec(cell.source, shown.names)
        shown.text = capsys.readouterr().out
        return shown

    with plt.rc_context():
        plt.switch_backend("agg")
        yield run
    plt.close("all")


def pixels(element):
    """A screenshot, of shape (height, width, 3)."""
    return np.asarray(Image.open(io.BytesIO(element.screenshot())).convert("RGB"), dtype=int)


def give_up(reason):
    (pytest.fail if os.environ.get("DQAEM_REQUIRE_BROWSER") else pytest.skip)(reason)


def launch(playwright):
    """Start Chromium from the path, or else Playwright's own, or else Chrome. None if all fail."""
    from playwright.sync_api import Error

    paths = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    choices = [{"executable_path": path} for path in paths if path]
    for choice in [*choices, {}, {"channel": "chrome"}]:
        with suppress(Error):
            return playwright.chromium.launch(args=QUIET, **choice)
    return None


@cache
def has_browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        return launch(playwright) is not None


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(session, config, items):
    """Mark the tests of the site, and leave them out unless -m decides or their file is named."""
    kept, left_out = [], []
    for item in items:
        if "site" in getattr(item, "fixturenames", []):
            item.add_marker("site")
        asked_for = config.option.markexpr or session.isinitpath(item.path)
        (kept if asked_for or not item.get_closest_marker("site") else left_out).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


def pytest_runtest_setup(item):
    """Skip from here, since pytest repeats a fixture's reason for every test that uses it."""
    needs = getattr(item, "fixturenames", [])
    if "site" in needs and not (SITE / "intro.html").exists():
        give_up("these tests need the built site: run jupyter-book build book")
    if "phone" in needs and not has_browser():
        give_up("these tests need Chromium or Chrome: run playwright install chromium")


@pytest.fixture(scope="session")
def site():
    return SITE


@pytest.fixture(scope="module")
def phone(site):
    from playwright.sync_api import expect, sync_playwright  # the package's tests do without it

    expect.set_options(timeout=30_000)  # a busy machine takes seconds to set a page's formulas
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=site))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with server, sync_playwright() as playwright:
        browser = launch(playwright)
        base = f"http://127.0.0.1:{server.server_port}/"
        yield browser.new_context(base_url=base, viewport=PHONE), base
        browser.close()
        server.shutdown()


@pytest.fixture
def page(phone):
    """A tab that fails the test on a script error, a missing file or a request to elsewhere."""
    context, base = phone
    tab, faults = context.new_page(), []

    def refuse(route):
        faults.append(f"a request left the site: {route.request.url}")
        route.abort()

    tab.route(lambda url: not url.startswith(base), refuse)
    tab.on("response", lambda reply: reply.ok or faults.append(f"missing: {reply.url}"))
    tab.on("pageerror", lambda error: faults.append(error.message))
    yield tab
    tab.close()
    # The theme declares this constant twice on every page, to no effect.
    assert [fault for fault in faults if "THEBE_JS_URL" not in fault] == []
