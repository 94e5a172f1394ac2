"""The built site, in Chromium, at the width of a phone."""

import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

TOP = Path(__file__).parents[1]
SITE = TOP / "_build" / "html"
WIDTH = 390
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def listed(entry):
    children = [child for key in ("parts", "chapters", "sections") for child in entry.get(key, [])]
    own = [entry[key] for key in ("root", "file") if key in entry]
    return own + [name for child in children for name in listed(child)]


PAGES = listed(yaml.safe_load((TOP / "_toc.yml").read_text(encoding="utf-8")))


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def phone():
    give_up = pytest.fail if os.environ.get("DQAEM_REQUIRE_BROWSER") else pytest.skip
    if not (SITE / "intro.html").exists():
        give_up("the browser tests need the built site: run jupyter-book build book")
    if not (chromium := shutil.which("chromium")):
        give_up("the browser tests need chromium on the path")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=SITE))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        base = f"http://127.0.0.1:{server.server_port}/"
        yield browser.new_context(base_url=base, viewport={"width": WIDTH, "height": 800}), base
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


@pytest.mark.parametrize("name", PAGES)
def test_page(page, name):
    page.goto(f"{name}.html")
    page.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
    if page.locator("article .math").count():
        page.wait_for_function("window.MathJax?.startup?.promise")
        page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => 0)")
    assert page.locator("article .math:not(:has(mjx-container))").count() == 0
    assert page.locator("mjx-merror, mjx-assistive-mml [mathcolor=red]").count() == 0
    assert "???" not in page.locator("article.bd-article").text_content()

    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTH
    too_wide = page.eval_on_selector_all(
        "article .math mjx-math, article img, article p:not(table p)",
        f"all => all.filter(e => e.getBoundingClientRect().right > {WIDTH})"
        ".map(e => e.closest('[id]').id)",
    )
    assert too_wide == []

    for image in page.locator("article img").all():
        assert image.evaluate("image => image.naturalWidth") > 0
        assert len(image.get_attribute("alt").split()) > 8
        assert image.locator("xpath=ancestor::figure/figcaption").count() == 1

    for link in map(urlsplit, page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)")):
        if link.netloc == urlsplit(page.url).netloc:
            target = SITE / unquote(link.path).lstrip("/")
            assert target.is_file(), link.path
            if link.fragment:
                assert f'id="{unquote(link.fragment)}"' in target.read_text(encoding="utf-8"), link


def test_search_finds_bead(page):
    page.goto("search.html?q=bead")
    expect(page.locator("#search-results")).to_contain_text("The path integral", timeout=30_000)


def test_the_phone_menu_opens(page):
    page.goto("intro.html")
    link = page.locator(".bd-sidebar-primary a", has_text="The closed forms")
    expect(link).not_to_be_in_viewport()
    page.locator(".primary-toggle:visible").click()
    link.click()
    expect(page.locator("article.bd-article h1")).to_contain_text("The closed forms")


def test_the_interactive_figure_responds_to_the_keyboard(page):
    assert (SITE / "play.html").stat().st_size < 2e6
    page.goto("play.html")
    figure = page.locator(".dq-player")
    em, dqaem = figure.locator(".dq-pair svg").all()
    assert em.inner_html().count("matrix") == 3

    seen = [(em.inner_html(), dqaem.inner_html())]
    for control, key in [("step", "End"), ("start", "ArrowDown"), ("gamma", "End")]:
        figure.locator(f"[name={control}]").press(key)
        seen.append((em.inner_html(), dqaem.inner_html()))
    assert len({right for _, right in seen}) == 4
    assert len({left for left, _ in seen}) == 3  # Γ leaves EM alone
    expect(figure.locator("output").last).to_contain_text("Γ = 0\nlog likelihood −4")

    figure.locator("button").press("Enter")
    expect(figure.locator("[name=step]")).not_to_have_attribute("aria-valuetext", "step 500")
    expect(figure.locator("button")).to_have_text("Pause")
