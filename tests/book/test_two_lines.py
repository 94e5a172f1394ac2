"""Part I's own code: DQAEM is the first chapter's EM, with two lines changed."""

import ast
from difflib import ndiff

from pages import readers_cells


def functions(page):
    """The lines of each function that a page defines, without their comments."""
    nodes = [node for cell in readers_cells(page) for node in ast.parse(cell.source).body]
    return {x.name: ast.unparse(x).splitlines() for x in nodes if isinstance(x, ast.FunctionDef)}


def test_the_closed_forms_repeat_ems_code_but_for_two_lines_of_the_e_step():
    em, dqaem = functions("paper/em"), functions("paper/closed-forms")
    assert [name for name in em if em[name] != dqaem[name]] == ["e_step"]
    changes = [line[0] for line in ndiff(em["e_step"][1:], dqaem["e_step"][1:])]
    assert changes.count("-") == changes.count("+") == 2
