"""The built site, in Chromium, at the width of a phone."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from playwright.sync_api import expect

TOP = Path(__file__).parents[1]
SITE = TOP / "_build" / "html"
WIDTH = 390


def listed(entry):
    children = [child for key in ("parts", "chapters", "sections") for child in entry.get(key, [])]
    own = [entry[key] for key in ("root", "file") if key in entry]
    return own + [name for child in children for name in listed(child)]


PAGES = listed(yaml.safe_load((TOP / "_toc.yml").read_text(encoding="utf-8")))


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
