"""The site's search, in Chromium, from the query to the passage."""

import re

import pytest

expect = pytest.importorskip("playwright.sync_api").expect


def search(page, query):
    """Return the results, once each has its snippet or its description."""
    page.goto(f"search.html?q={query}")
    expect(page.locator(".search-summary")).to_contain_text("Search finished")
    expect(page.locator("ul.search > li:not(:has(> p, > span))")).to_have_count(0)
    return page.locator("ul.search > li")


def open_result(page, query, title):
    search(page, query).get_by_role("link", name=title, exact=True).click()
    page.wait_for_selector("article .highlighted", state="attached")


def marks_in_view(page):
    return page.locator("article .highlighted").evaluate_all(
        """marks => marks.filter(mark => {
          const { x, y, width, height } = mark.getClientRects()[0];
          return document.elementFromPoint(x + width / 2, y + height / 2) == mark;
        }).map(mark => mark.textContent.toLowerCase())"""
    )


@pytest.mark.parametrize(
    ("query", "title", "marked"),
    [
        ("penalties", "What Γ optimises", {"penalty"}),  # another form of the word
        ("regenerate", "Contributing", {"regenerate"}),  # within a fold
        ("nbconvert", "Contributing", {"nbconvert"}),  # in code
    ],
)
def test_a_result_opens_with_its_words_marked_and_in_view(page, query, title, marked):
    open_result(page, query, title)
    assert marked <= set(marks_in_view(page))


@pytest.mark.parametrize(
    ("query", "title", "passage"),
    [
        ("DQAEM is ordinary EM", "The path integral", "strong:has-text('DQAEM is ordinary')"),
        ("missing values", "How it works", "h2:has-text('Missing values')"),
        ("critical", "What Γ optimises", "h2:has-text('The critical')"),  # not a paragraph
        ("Theorem 3", "What Γ optimises", ".admonition-title:has-text('Theorem 3')"),
    ],
)
def test_a_phrase_opens_that_phrase(page, query, title, passage):
    results = search(page, query)
    expect(results.first).to_contain_text(query, ignore_case=True)
    results.get_by_role("link", name=title, exact=True).click()
    expect(page.locator(f"article {passage}")).to_be_in_viewport()


def test_a_result_whose_anchor_has_dots_has_its_snippet(page):
    assert search(page, "MixtureOfFactorAnalyzers").count() > 3


def test_a_second_result_is_marked_too_and_a_later_page_is_not(page):
    open_result(page, "Trotter", "Notation and references")
    page.go_back()
    page.locator("ul.search").get_by_role("link", name="The path integral").click()
    expect(page.locator("article .highlighted").first).to_be_in_viewport()
    assert page.url.endswith("path-integral.html")
    page.goto("end/notation.html")
    expect(page.locator(".highlighted")).to_have_count(0)


def test_a_word_that_is_also_tex_leaves_the_formulas_whole(page):
    open_result(page, "log", "The closed forms")
    assert "log" in marks_in_view(page)
    assert page.locator("article .math:not(:has(mjx-container))").count() == 0


@pytest.mark.parametrize(("query", "stem"), [("beads", "bead"), ("theorem", "theorem")])
def test_each_snippet_has_the_word_and_no_tex_and_no_list_of_contents(page, query, stem):
    snippets = search(page, query).locator("p.context").all_text_contents()
    assert len(snippets) > 3
    for snippet in snippets:
        assert stem in snippet.lower()
        assert not re.search(r"\\|\.ipynb|Contents", snippet)


def test_a_snippet_spells_out_a_simple_formula(page):
    expect(search(page, "Trotter").filter(has_text="The path integral")).to_contain_text(
        "τ = β / M"
    )
