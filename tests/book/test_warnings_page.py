"""The page "Warnings and limits" quotes every warning that the package can give, and no other."""

import ast
import re
from pathlib import Path

TOP = Path(__file__).parents[2]
PAGE = (TOP / "book/use/warnings.md").read_text(encoding="utf-8")
QUOTED = re.findall("“(.*?)”", " ".join(re.findall(r"^\| (.*?) \|", PAGE, re.M)))


def wording():
    """Yield the code that words a warning: the checks, what they call on, and any call of warn."""
    for path in (TOP / "dqaem").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if path.name == "diagnostics.py":
            yield tree
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and node.name in ("misread_header", "_by_column"):
                yield node
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == "warn":
                yield node


def texts(code):
    """Return the fixed parts of its strings, less docstrings."""
    docstrings = [node.value for node in ast.walk(code) if isinstance(node, ast.Expr)]
    constants = [node for node in ast.walk(code) if isinstance(node, ast.Constant)]
    strings = [x.value for x in constants if isinstance(x.value, str) and x not in docstrings]
    return [part.strip(" ,.") for each in strings for part in each.split("{}")]


def test_the_words_of_every_warning_are_in_a_row():
    phrases = [text for code in wording() for text in texts(code) if re.search(r"\w \w", text)]
    assert len(phrases) > 50
    unlisted = [x for x in phrases if not any(x in quote for quote in QUOTED)]
    assert unlisted == [], "Quote these words in a row of book/use/warnings.md."


def test_every_phrase_that_a_row_quotes_is_in_the_package():
    trees = (ast.parse(x.read_text(encoding="utf-8")) for x in (TOP / "dqaem").rglob("*.py"))
    known = sorted({text for tree in trees for text in texts(tree) if text}, key=len, reverse=True)
    for quote in QUOTED:
        rest = quote
        for text in known:
            if text in rest:
                rest = re.sub(rf"(?<!\w){re.escape(text)}(?!\w)", "…", rest)
        assert not re.search(r"\w", rest), (
            f"No warning says {quote!r}. Mend its row in warnings.md."
        )
