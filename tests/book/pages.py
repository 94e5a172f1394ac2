"""A page's code, as a reader gets it and edits it."""

import re
from pathlib import Path

import nbformat

BOOK = Path(__file__).parents[2] / "book"
MODEL_CELL = r"(?s)\A.*def random_start.*"  # the template's cell to replace


def tags(cell):
    return cell.metadata.get("tags", [])


def edit(cells, edits):
    """Replace the first match of each pattern in the code cells."""
    for pattern, text in edits.items():
        found = [x for x in cells if x.cell_type == "code" and re.search(pattern, x.source)]
        assert found, f"The page no longer has {pattern!r}. Give this test the new line to edit."
        found[0].source = re.sub(pattern, text, found[0].source, count=1)


def readers_cells(page, edits=None):
    """The code cells of a page, less its checks, as its download has them."""
    cells = nbformat.read(BOOK / f"{page}.ipynb", as_version=4).cells
    cells = [x for x in cells if x.cell_type == "code" and "checks" not in tags(x)]
    edit(cells, edits or {})
    return cells


def settings(**values):
    """The edits that type these settings into a page's protocol."""
    return {f"(?m)^    {name}=.*": f"    {name}={value}," for name, value in values.items()}
