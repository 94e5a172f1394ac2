"""The notebooks that the site offers for download, as plain Jupyter would show them."""

import re

import nbformat
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from nbclient import NotebookClient
from pages import BOOK, edit, readers_cells, settings, tags

NOTEBOOKS = sorted(
    path.relative_to(BOOK).with_suffix("").as_posix()
    for path in BOOK.rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)
MARKDOWN = sorted(path.relative_to(BOOK).with_suffix("").as_posix() for path in BOOK.glob("*/*.md"))
FORMULA = re.compile(r"\$\$.+?\$\$|(?<!\\)\$.+?\$")
MYST = re.compile(r"\{[\w:-]+\}`|```\{|:::|^\([\w-]+\)=$|^:\w+:|\.(ipynb|md)[)#]", re.MULTILINE)
MARK = "**[The book's result]**"
CHAPTER = re.compile(r" \(see the chapter “[^”]+”\)")

each_notebook = pytest.mark.parametrize("name", NOTEBOOKS)


def download(site, name):
    return nbformat.read(site / "_sources" / f"{name}.ipynb", as_version=4)


def cells(notebook, kind):
    return [cell for cell in notebook.cells if cell.cell_type == kind]


def prose(notebook):
    return "\n\n".join(cell.source for cell in cells(notebook, "markdown"))


def article(site, name):
    html = (site / f"{name}.html").read_text(encoding="utf-8")
    return BeautifulSoup(html, "html.parser").select_one("article.bd-article")


def squeezed(text):
    return "".join(text.split())


def shown(markdown):
    """The text that a Markdown renderer makes of it, without formulas or spaces."""
    markdown = CHAPTER.sub("", markdown)
    html = MarkdownIt().enable("table").render(FORMULA.sub("\N{ZERO WIDTH JOINER}", markdown))
    return squeezed(BeautifulSoup(html, "html.parser").text).replace("\N{ZERO WIDTH JOINER}", "")


@each_notebook
def test_it_has_the_code_and_its_outputs_and_no_checks(site, name):
    notebook = download(site, name)
    nbformat.validate(notebook)
    assert re.search(r'pip install "(\.|dqaem)\[book\]', notebook.cells[0].source)
    for got, written in zip(cells(notebook, "code"), readers_cells(name), strict=True):
        assert got.source == written.source
        assert not re.search(r"\bassert\b|report\.quote", got.source), "Move this to the checks."
        assert bool(got.outputs) == any("papermill" not in str(x) for x in written.outputs)
        folded = any(re.fullmatch("(hide|remove)-(input|cell)", tag) for tag in tags(written))
        assert got.metadata.jupyter.source_hidden == folded


@each_notebook
def test_it_has_no_myst_and_no_relative_link(site, name):
    notebook = download(site, name)
    outputs = [output for cell in cells(notebook, "code") for output in cell.outputs]
    tables = [output.get("data", {}).get("text/markdown", "") for output in outputs]
    text = "\n".join([prose(notebook), *tables])
    assert not MYST.search(text)
    assert not re.search(r"\]\((?!<?https?:|data:)", FORMULA.sub("", text))


@each_notebook
def test_it_has_the_text_of_the_page_in_order_with_numbers_and_captions(site, name):
    page, notebook = article(site, name), download(site, name)
    for element in page.select(".math, .headerlink, .tag_checks"):
        element.extract()
    rest = "".join(
        shown(cell.source) if cell.cell_type == "markdown" else squeezed(cell.source)
        for cell in notebook.cells
    )
    passages = page.select(
        ":is(h1, h2, h3, p, pre, summary):not(div.cell *), .cell_input pre, div.cell figcaption"
    )
    assert len(passages) > 3
    for passage in filter(None, (squeezed(element.text) for element in passages)):
        _, found, rest = rest.partition(passage)
        assert found, passage


@each_notebook
def test_it_has_every_formula_with_the_number_on_the_page(site, name):
    formulas = {squeezed(found) for found in FORMULA.findall(prose(download(site, name)))}
    on_page = set()
    for math in article(site, name).select(".math:not(div.cell *), div.cell figcaption .math"):
        number, tex = re.fullmatch(
            r"(?:\((\d+)\)#)?\\[(\[](.*)\\[)\]]", squeezed(math.text)
        ).groups()
        tag = rf"\tag{{{number}}}" if number else ""
        on_page.add(f"$${tex}{tag}$$" if math.name == "div" else f"${tex}$")
    assert formulas == on_page


@each_notebook
def test_it_ends_with_the_works_that_it_cites(site, name):
    cited = {
        link["href"].split("#")[1] for link in article(site, name).select(".bibtex-citation a")
    }
    listed = prose(download(site, name)).partition("## References\n")[2]
    assert listed.count("\n- ") == len(cited)
    references = article(site, "end/notation")
    for anchor in cited:
        assert squeezed(references.find(id=anchor).p.text) in shown(listed)


@each_notebook
def test_every_caption_and_quoted_number_is_marked_as_the_books(site, name):
    paragraphs = prose(download(site, name)).split("\n")
    marked = [shown(each) for each in paragraphs if MARK in each]
    results = article(site, name).select(".pasted-text, figcaption strong, p.result > strong")
    for result in results:
        assert any(squeezed(result.text) in each for each in marked), result.text


@pytest.mark.parametrize("name", MARKDOWN)
def test_a_page_with_no_code_downloads_as_plain_markdown(site, name):
    text = (site / "_sources" / f"{name}.md").read_text(encoding="utf-8")
    assert not MYST.search(re.sub(r"(?s)```\w*\n.*?```|``.*?``", "", text))
    for number in article(site, name).select(".pasted-text"):
        assert squeezed(number.text) in squeezed(text)


@pytest.mark.parametrize(
    ("name", "edits", "findings"),
    [
        (
            "paper/table2",
            settings(n_starts=40, beads=1),
            ["DQAEM does from 0 starts, and only EM from 0", "McNemar's test: p = 1"],
        ),
        ("paper/fig4", settings(n_starts=10, beads=1), ["From none of these starts"]),
    ],
    ids=["table2", "fig4"],
)
def test_in_jupyter_an_edit_against_the_text_runs_to_the_end(site, tmp_path, name, edits, findings):
    notebook = download(site, name)
    edit(notebook.cells, edits)
    NotebookClient(notebook).execute(cwd=str(tmp_path))
    visible = [x for x in cells(notebook, "code") if not x.metadata.jupyter.source_hidden]
    printed = "".join(output.get("text", "") for x in visible for output in x.outputs)
    for finding in findings:
        assert finding in printed
