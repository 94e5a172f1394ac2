"""A Sphinx extension that labels and sorts the references as the text cites them."""

from typing import Any

from pybtex.database import Entry
from pybtex.plugin import register_plugin
from pybtex.style.formatting.unsrt import Style
from sphinx.application import Sphinx


def label(entry: Entry) -> str:
    """Write "Ueda and Nakano, 1998". Two works with one label are a build warning."""
    names = [
        " ".join(map(str, person.rich_prelast_names + person.rich_last_names))
        for person in entry.persons["author"]
    ]
    authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return f"{authors}, {entry.fields['year']}"


class AsCited(Style):
    def __init__(self, **options: Any) -> None:
        # Initials for all, since some records give no more.
        super().__init__(**options | {"abbreviate_names": True})
        self.sort = lambda entries: sorted(entries, key=lambda e: label(e).lower())
        self.format_labels = lambda entries: map(label, entries)


def setup(app: Sphinx) -> dict[str, bool]:
    register_plugin("pybtex.style.formatting", "as_cited", AsCited)
    return {"parallel_read_safe": True}
