"""A Sphinx extension that numbers our own figures, and leaves the paper's to their captions."""

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


def renumber(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Take the number from each figure named "paper-...", and close the gaps."""
    ours = []
    for page, kinds in env.toc_fignumbers.items():
        for name, number in kinds.pop("figure", {}).items():
            if not name.startswith("paper-"):
                ours.append((number, page, name))
    for count, (_, page, name) in enumerate(sorted(ours), start=1):
        env.toc_fignumbers[page].setdefault("figure", {})[name] = (count,)
    return list(env.toc_fignumbers)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-get-updated", renumber, priority=900)  # after Sphinx counts
    return {"parallel_read_safe": True}
