"""The built site, in Chromium, on a phone, a desktop and paper."""

import io
import re
import unicodedata
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

import numpy as np
import pytest
import yaml
from bs4 import BeautifulSoup
from conftest import PHONE, pixels
from playwright.sync_api import expect
from pypdf import PdfReader

from dqaem import algorithm

TOP = Path(__file__).parents[2]
WIDTH = PHONE["width"]
DESKTOP = {"width": 1280, "height": 900}
PAPER = {"width": 680, "height": 970}  # A4 within margins of 15 mm
INTERVAL = re.compile(r"\d to −?[\d.]+\)")
FIT = """images => images.map(image => {
  const text = image.closest("article").querySelector("section").getBoundingClientRect();
  const box = image.getBoundingClientRect(), middle = x => x.left + x.width / 2;
  return [image.naturalWidth / box.width, box.height, middle(box) - middle(text)];
})"""
# What a box around it cuts, with no sign on that box.
CUT_WITHOUT_A_SIGN = """parts => parts.filter(part => {
  if (!part.checkVisibility()) return false;
  const right = part.getBoundingClientRect().right;
  for (let box = part.parentElement; box; box = box.parentElement) {
    const { display, overflowX } = getComputedStyle(box);
    const clips = box == document.body || display != "inline" && overflowX != "visible";
    if (clips && right > box.getBoundingClientRect().right + 2) {
      const sign = getComputedStyle(box.closest(".math") ?? box, "::before").content;
      return overflowX != "auto" || !sign.includes("Scroll sideways");
    }
  }
}).map(part => part.closest("[id]").id)"""


def listed(entry):
    children = [child for key in ("parts", "chapters", "sections") for child in entry.get(key, [])]
    own = [entry[key] for key in ("root", "file") if key in entry]
    return own + [name for child in children for name in listed(child)]


PAGES = listed(yaml.safe_load((TOP / "_toc.yml").read_text(encoding="utf-8")))


def visit(page, name, theme="light"):
    page.emulate_media(color_scheme=theme)
    page.goto(f"{name}.html")
    expect(page.locator("html")).to_have_attribute("data-theme", theme)
    if page.locator("article .math").count():
        page.wait_for_function("window.MathJax?.startup?.promise")
        page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => 0)")


@cache
def parsed(site, name):
    return BeautifulSoup((site / f"{name}.html").read_text(encoding="utf-8"), "html.parser")


def everywhere(site, selector):
    """The matching elements of all pages, in reading order."""
    return [element for name in PAGES for element in parsed(site, name).select(selector)]


def cut_without_a_sign(page):
    for _ in range(3):  # a box is measured in one frame, and gets its sign in the next
        page.evaluate("new Promise(requestAnimationFrame)")
    return page.eval_on_selector_all("article :is(mjx-math, table, pre > span)", CUT_WITHOUT_A_SIGN)


def check_on_paper(page):
    """Print is light, opens solutions and figures, and clips nothing. Ends on a light screen."""
    page.set_viewport_size(PAPER)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(page.locator("html")).to_have_attribute("data-theme", "light")
    folded = "article :is(.sd-summary-content, .tag_solution pre, figure):not(:visible)"
    assert page.locator(folded).count() == 0
    clipped = page.eval_on_selector_all(
        "article.bd-article :is(div, pre, table, img, mjx-math):not(mjx-assistive-mml *)",
        """all => all.filter(e => e.checkVisibility() && (
            e.getBoundingClientRect().right > innerWidth
            || e.matches('img') && e.height > 0.8 * innerHeight
            || getComputedStyle(e).overflowX != 'visible' && e.scrollWidth > e.clientWidth + 1
        )).map(e => e.outerHTML.slice(0, 200))""",
    )
    assert clipped == [], "These are cut off on paper. Shorten them, or mend print.css."
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    page.emulate_media(media="screen", color_scheme="light")
    expect(page.locator("html")).to_have_attribute("data-theme", "light")


def check_on_a_phone(site, page):
    """Every formula is set, everything fits, and every link leads somewhere."""
    page.set_viewport_size(PHONE)
    page.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
    assert page.locator("article .math:not(:has(mjx-container))").count() == 0
    wrong = page.locator("mjx-merror, mjx-assistive-mml [mathcolor=red]").all_text_contents()
    assert wrong == [], "MathJax cannot read this TeX. Correct it."
    assert "???" not in page.locator("article.bd-article").text_content(), "Use {eq} here."

    width = page.evaluate("document.documentElement.scrollWidth")
    assert width <= WIDTH, "Something is wider than a phone. Let it wrap or scroll, in book.css."
    too_wide = page.eval_on_selector_all(
        "article img, article p:not(table p)",
        f"all => all.filter(e => e.getBoundingClientRect().right > {WIDTH})"
        ".map(e => e.closest('[id]').id)",
    )
    assert too_wide == [], "These sections stick out of a phone. Let them wrap, in book.css."
    assert cut_without_a_sign(page) == [], "These are cut with no sign. List their box in phone.js."

    for arrow in page.locator(".prev-next-area a > :is(i, svg)").all():
        box = arrow.bounding_box()
        assert 0 <= box["x"] < box["x"] + box["width"] <= WIDTH, "This arrow is off the screen."
    for printed in page.locator(".output.stream pre:visible", has_text=INTERVAL).all():
        assert printed.evaluate("x => x.scrollWidth <= x.clientWidth"), "An interval is cut."

    for image in page.locator("article img:visible").all():
        assert image.evaluate("image => image.naturalWidth") > 0
        in_a_fold = image.locator("xpath=ancestor::details").count()  # which has its own margin
        assert image.bounding_box()["width"] > (0.84 if in_a_fold else 0.87) * WIDTH
        assert " " in image.get_attribute("alt"), "Describe the image, in its cell's metadata."
        assert image.locator("xpath=ancestor::figure/figcaption").count() == 1, "Caption it."

    for link in map(urlsplit, page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)")):
        if link.netloc == urlsplit(page.url).netloc:
            target = site / unquote(link.path).lstrip("/")
            assert target.is_file(), f"Mend the link to {link.path}, which does not exist."
            if link.fragment:
                found = f'id="{unquote(link.fragment)}"' in target.read_text(encoding="utf-8")
                assert found, f"Mend the link to #{link.fragment}, which {link.path} lacks."


def check_on_a_desktop(page):
    """The figures are sharp and centred, and fit on one screen."""
    page.set_viewport_size(DESKTOP)
    for density, height, off_centre in page.locator("article figure img:visible").evaluate_all(FIT):
        assert density >= 2, "This figure is blurred. Begin it with plots.panels."
        assert height < 730, "This figure is taller than a screen. Lower its height."
        assert abs(off_centre) < 2


@pytest.mark.parametrize("name", PAGES)
def test_page(site, page, name):
    visit(page, name, "dark")
    check_on_paper(page)
    check_on_a_phone(site, page)
    check_on_a_desktop(page)


@pytest.mark.parametrize("name", ["intro", "paper/verdict"])
def test_the_link_before_a_quoted_number_leads_to_the_section_that_shows_it(site, name):
    numbers = parsed(site, name).select("article .pasted-text")
    assert numbers
    for number in numbers:
        link = number.find_previous("a", class_="internal")
        passage = number.find_parent("tr") or number.find_parent("p")
        if passage not in link.parents or "#" not in link["href"]:
            continue
        address = urlsplit(urljoin(name, link["href"]))
        target = parsed(site, address.path.removesuffix(".html")).find(id=address.fragment)
        section = target if target.name == "section" else target.find_parent("section")
        shown = [x.text for x in section.select(".pasted-text")]
        assert number.text in shown, f"Make {link.text!r} lead to the section with {number.text}."


def test_the_route_leads_from_the_front_page_through_every_stop(page):
    visit(page, "intro")
    stops = [
        "em",
        "path-integral",
        "closed-forms",
        "theorem",
        "protocol",
        "table2",
        "why",
        "verdict",
        "overview",
    ]
    for stop in stops:
        page.locator("p.route a").first.click()
        page.wait_for_url(f"**/{stop}.html*")


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_routes_links_have_the_contrast_that_wcag_asks_for(page, theme):
    def luminance(selector, style):
        colour = page.locator(selector).last.evaluate(f"x => getComputedStyle(x).{style}")
        rgb = np.array(re.findall(r"[\d.]+", colour)[:3], float) / 255
        linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
        return linear @ [0.2126, 0.7152, 0.0722] + 0.05

    visit(page, "paper/em", theme)
    pair = luminance("p.route a", "color"), luminance("p.route", "backgroundColor")
    assert max(pair) / min(pair) >= 4.5


def test_the_theorems_are_numbered_in_reading_order(site):
    titles = [x.text for x in everywhere(site, ".admonition-title") if x.text.startswith("Theorem")]
    assert len(titles) > 1
    assert titles == [f"Theorem {n + 1}" for n in range(len(titles))]


def test_a_markdown_pages_source_is_saved_as_a_file(page):
    page.goto("paper/verdict.html")
    expect(page.locator("a.btn-download-source-button")).to_have_attribute("download", "")


def test_the_phone_menu_opens(page):
    page.goto("intro.html")
    link = page.locator(".bd-sidebar-primary a", has_text="The closed forms")
    expect(link).not_to_be_in_viewport()
    page.locator(".primary-toggle:visible").click()
    link.click()
    expect(page.locator("article.bd-article h1")).to_contain_text("The closed forms")


def test_the_sidebar_shows_the_papers_results_and_the_index(page):
    page.set_viewport_size(DESKTOP)
    page.goto("intro.html")
    for name in "fig2", "table2", "fig3", "table3", "fig4", "paper-index":
        expect(page.locator(f".bd-sidebar-primary a[href$='/{name}.html']")).to_be_visible()


@pytest.mark.parametrize("name", ["paper/table2", "beyond/curves"])
def test_a_table_of_results_fits_a_phone_whole(page, name):
    visit(page, name)
    box = page.locator(".cell_output table").bounding_box()
    assert box["x"] + box["width"] < WIDTH
    expect(page.locator(".too-wide table")).to_have_count(0)


def test_the_list_of_contents_closes_when_a_section_is_chosen(page):
    visit(page, "end/contributing")
    page.locator(".secondary-toggle:visible").click()
    page.locator("dialog a", has_text="Speed").click()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("#speed h2")).to_be_in_viewport()


def test_the_button_that_copies_code_shows_without_a_mouse(page):
    page.context.new_cdp_session(page).send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    page.goto("intro.html")
    expect(page.locator(".copybtn").first).to_have_css("opacity", "1")


@pytest.mark.parametrize(
    "markup",
    [
        r'<p>In a line, <span class="math">\(SUM\)</span>.</p>',
        r'<details><div class="math"><span class="eqno">(1)</span>\[SUM\]</div></details>',
        r'<div class="pst-scrollable-table-container"><table><td><span class="math">\(SUM\)'
        "</span></table></div>",
    ],
    ids=["inline", "folded", "in a table"],
)
def test_a_long_formula_has_a_sign_wherever_it_stands_and_only_while_it_is_cut(site, page, markup):
    html = (site / "paper/em.html").read_text(encoding="utf-8")
    formula = markup.replace("SUM", " + ".join("abcdefghijklmn"))
    html = html.replace("</article>", f'<div id="long">{formula}</div></article>')
    page.route("**/em.html", lambda route: route.fulfill(body=html, content_type="text/html"))
    visit(page, "paper/em")
    page.evaluate("document.querySelectorAll('#long details').forEach(d => d.open = true)")
    assert cut_without_a_sign(page) == []
    expect(page.locator("#long .too-wide")).to_have_count(1)
    page.set_viewport_size(DESKTOP)
    expect(page.locator(".math.too-wide, #long .too-wide")).to_have_count(0)


def test_the_logo_and_the_favicon_load_and_the_title_stays(page):
    page.set_viewport_size(DESKTOP)
    visit(page, "paper/em")
    brand = page.locator(".navbar-brand:visible")
    expect(brand).to_contain_text("Quantum annealing EM")
    assert brand.locator("img:visible").evaluate("image => image.naturalWidth") > 0
    icon = page.locator("link[rel=icon]").evaluate("link => link.href")
    assert page.request.get(icon).text().startswith("<svg")


def test_our_figures_are_numbered_apart_from_the_papers(site):
    ours = [e.text.strip() for e in everywhere(site, "figure:not([id^=paper-]) > figcaption")]
    starts = [caption.split(".")[0] for caption in ours]
    assert starts == [f"Our figure {n + 1}" for n in range(len(ours))]
    papers = everywhere(site, "figure[id^=paper-] > figcaption")
    numbers = [
        re.findall(r"^Our version of the paper’s Fig\.\s(\d)", e.text.strip()) for e in papers
    ]
    assert numbers == [["1"], ["2"], ["3"], ["4"]]


def test_a_figure_takes_the_dark_pages_colour_and_keeps_its_hues(page):
    visit(page, "paper/em", "dark")
    background = pixels(page.locator("article.bd-article h1"))[0, -1]
    colours = pixels(page.locator("#figure-em img")).reshape(-1, 3)
    assert background.max() < 40
    assert abs(np.median(colours, axis=0) - background).max() <= 1
    red, green, blue = colours.T
    assert np.sum((red > green + 60) & (red > blue + 60)) > 50  # EM
    assert np.sum((green > red + 60) & (green > blue + 20)) > 10  # the truth


def test_no_output_has_a_light_box_in_the_dark_theme(page):
    visit(page, "use/your-data", "dark")
    outputs = page.locator(".cell_output:visible").all()
    assert outputs
    for output in outputs:
        assert np.median(pixels(output)[:, -6:]) < 70  # at the edge, where a box would show


def test_a_pdf_has_the_solutions_and_the_page_is_left_as_it_was(page):
    visit(page, "paper/closed-forms", "dark")
    folded = " ".join(page.locator(".sd-summary-content p, .tag_solution pre").all_text_contents())
    folded_words = set(re.findall(r"\b[a-z]{5,}\b", folded))
    pdf = PdfReader(io.BytesIO(page.pdf(format="A4")))
    printed = unicodedata.normalize("NFKC", "".join(sheet.extract_text() for sheet in pdf.pages))
    assert len(folded_words) > 20
    assert {word for word in folded_words if word not in "".join(printed.split())} == set()
    assert page.locator("article details[open]").count() == 0
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_the_references_are_labelled_and_sorted_as_they_are_cited(site):
    entries = everywhere(site, "div.citation")
    labels = {entry["id"]: entry.select_one(".label").text.strip("[]") for entry in entries}
    assert "Ueda and Nakano, 1998" in labels.values()
    assert list(labels.values()) == sorted(set(labels.values()), key=str.lower)
    for citation in everywhere(site, ".bibtex-citation"):
        # "Ueda and Nakano [1998]" has the same words as its label.
        text = citation.text.replace(" [", ", ").replace("\xa0", " ")
        for link in citation.select("a"):
            assert labels[link["href"].split("#")[1]] in text


def test_the_core_cites_the_equations_by_the_numbers_that_the_book_gives_them(site):
    labels = {
        "ring": "ring",
        "find_wells": "well",
        "split": "well",
        "squared_distance": "depth",
        "log_partition": "log-z",
        "normalise": "responsibilities",
        "sufficient_statistics": "moments",
        "with_beads": "moments",
        "m_step": "m-step",
    }
    page = parsed(site, "paper/closed-forms")
    for name, label in labels.items():
        number = page.select_one(f"#equation-{label} .eqno").text.strip("()#")
        assert f"Equation {number}." in getattr(algorithm, name).__doc__, f"Renumber it in {name}."
