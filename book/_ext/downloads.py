"""A Sphinx extension that makes each download read as its page does.

Jupyter shows MyST raw, so the prose comes from the built page, where every number,
equation and citation is resolved. The code and its outputs are this build's.

A reader may edit the code. So the checks of the book's claims are left out, and every
passage that states one of the book's results is marked.
"""

import mimetypes
import re
from base64 import b64encode
from functools import cache
from pathlib import Path
from urllib.parse import urljoin, urlsplit

import nbformat
from bs4 import BeautifulSoup, Tag
from docutils import nodes
from jupyter_cache import get_cache
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook
from plain_markdown import markdown
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

MARK = "[The book's result]"
RESULTS = "figcaption p, p:has(.pasted-text), p.result"
NOTE = (
    "This is a chapter of the book “{title}”. To run it, first do {install}. Click a "
    "folded cell to open it. If you edit the code, your own results are the cells' "
    f"outputs. A passage that begins with **{MARK}** stays as it is."
)


def mark_cells(app: Sphinx, doctree: nodes.document) -> None:
    """Let the page say which cell is which, since it may leave some out."""
    for node in doctree.findall(nodes.container):
        if node.get("nb_element") == "cell_code":
            node["ids"].append(f"cell-{node['cell_index']}")


def read_article(page: Path) -> Tag:
    soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
    return soup.select("article.bd-article")[0]


def cited_works(article: Tag, folder: Path) -> str:
    """List the entries that the article's citations point to."""
    read, entries = cache(read_article), set()
    for link in article.select(".bibtex-citation a"):
        page, anchor = str(link["href"]).split("#")
        label, text = read(folder / page).select(f"#{anchor} > :is(.label, p)")
        entries.add(f"- **{label.text.strip('[]')}.** {markdown(text)}")
    return "\n".join(["## References\n", *sorted(entries)]) if entries else ""


def link_to_site(article: Tag, name: str, site: str) -> None:
    """Make each link into the book lead to the published page."""
    page = f"{site.rstrip('/')}/{name}.html"
    for link in article.select("a.internal"):
        link["href"] = urljoin(page, str(link["href"]))


def name_chapters(article: Tag, name: str, env: BuildEnvironment) -> None:
    """Follow each link to another chapter with its title. Citations are listed at the end."""
    for link in article.select("a.internal:not(.bibtex-citation a)"):
        address = urljoin(f"{name}.html", str(link["href"]))
        chapter = urlsplit(address).path.removesuffix(".html")
        if chapter == name or chapter not in env.titles:
            continue
        title = env.titles[chapter].astext()
        if link.text.lower() != title.lower():
            link.insert_after(f" (see the chapter “{title}”)")


def embed_images(article: Tag, folder: Path) -> None:
    for image in article.select("img:not(div.cell img)"):
        path = folder / str(image["src"])
        data = b64encode(path.read_bytes()).decode()
        image["src"] = f"data:{mimetypes.guess_type(path)[0]};base64,{data}"


def mark_results(article: Tag) -> None:
    """Mark the captions, the passages that quote a number, and those tagged `.result`."""
    for passage in article.select(RESULTS):
        passage.insert(0, BeautifulSoup(f"<b>{MARK}</b> ", "html.parser"))


def prose_around_cells(article: Tag) -> tuple[str, dict[int, str]]:
    """Return the Markdown before the first code cell, and after each by its index."""
    for cell in article.select("div.cell"):
        title = "<p><b>Solution</b></p>" if "tag_solution" in cell["class"] else ""
        mark = f"{title}<p>@@{cell['id']}@@</p>"
        captions = cell.select("figcaption")
        cell.replace_with(BeautifulSoup(mark, "html.parser"), *captions)
    first, *parts = re.split(r"@@cell-(\d+)@@", markdown(article))
    return first, dict(zip(map(int, parts[::2]), parts[1::2], strict=True))


def plain_code(cell: NotebookNode) -> NotebookNode:
    """Fold what the page folds, and drop the hidden outputs that carry its numbers."""
    tags = {*cell.metadata.get("tags", [])}
    whole = {"hide-cell", "remove-cell"}
    folds = {
        "source_hidden": bool(tags & {*whole, "hide-input", "remove-input"}),
        "outputs_hidden": bool(tags & {*whole, "hide-output", "remove-output"}),
    }
    cell.metadata = {"jupyter": folds}
    cell.outputs = [
        output
        for output in cell.outputs
        if not output.get("metadata", {}).get("scrapbook", {}).get("mime_prefix")
    ]
    return cell


def standing_alone(app: Sphinx, name: str) -> tuple[Tag, str]:
    """Return a page's article with no need of the site's files, and its references."""
    page = app.outdir / f"{name}.html"
    article = read_article(page)
    references = cited_works(article, page.parent)
    if app.config.html_baseurl:
        link_to_site(article, name, app.config.html_baseurl)
    else:
        name_chapters(article, name, app.env)
    embed_images(article, page.parent)
    return article, references


def executed_notebook(app: Sphinx, name: str) -> NotebookNode:
    notebook = nbformat.read(app.env.doc2path(name), as_version=4)
    excluded = any(
        map(
            Path(app.env.doc2path(name)).match,
            app.config.nb_execution_excludepatterns,
        )
    )
    if app.config.nb_execution_mode == "cache" and not excluded:
        # The copy in jupyter_execute has the file's old outputs after a cache hit.
        executed = get_cache(app.config.nb_execution_cache_path)
        _, notebook = executed.merge_match_into_notebook(notebook)
    return notebook


def as_notebook(app: Sphinx, name: str) -> NotebookNode:
    executed = executed_notebook(app, name)
    article, references = standing_alone(app, name)
    mark_results(article)
    first, after = prose_around_cells(article)

    note = NOTE.format(
        title=app.config.html_title, install=app.config.how_to_install
    )
    cells = prose(note) + prose(first)
    for index, cell in enumerate(executed.cells):
        if cell.cell_type == "code" and "checks" not in cell.metadata.get(
            "tags", []
        ):
            cells.append(plain_code(cell))
        cells += prose(after.get(index, ""))
    cells += prose(references)
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"  # or each build would draw new ones
    return new_notebook(cells=cells, metadata=executed.metadata)


def prose(text: str) -> list[NotebookNode]:
    return [new_markdown_cell(text.strip())] if text.strip() else []


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    for name in app.env.found_docs:
        target = app.outdir / "_sources" / app.env.doc2path(name, base=False)
        if target.suffix == ".ipynb":
            nbformat.write(as_notebook(app, name), target)
        else:
            article, references = standing_alone(app, name)
            text = f"{markdown(article)}\n\n{references}".strip()
            target.write_text(f"{text}\n", encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", mark_cells)
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True}
