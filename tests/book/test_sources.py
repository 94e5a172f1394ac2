"""The book's sources: notebooks, examples and the README."""

import ast
import json
import re
import runpy
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

import dqaem
from dqaem import experiments

TOP = Path(__file__).parents[2]
NOTEBOOKS = sorted(
    p for p in (TOP / "book").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts
)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def text_of(name):
    return (TOP / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_cell_was_run_in_order_and_will_be_compared(path):
    cells = code_cells(path)
    rerun = "Store its outputs with the nbconvert command on the page Contributing."
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1)), rerun
    for cell in cells:
        assert "nbval" not in json.dumps([cell["source"], cell["metadata"]]).lower(), (
            "Remove nbval's marker, so that the cell is compared."
        )
        assert "execution" not in cell["metadata"], f"It has timestamps. {rerun}"
        for output in cell["outputs"]:
            quiet = output["output_type"] != "error" and output.get("name") != "stderr"
            assert quiet, f"Mend the cell that raises or warns. {rerun}"


def test_in_a_github_workflow_the_site_links_to_its_own_repository(monkeypatch):
    link = runpy.run_path(str(TOP / "book/_ext/book_setup.py"))["link_to_repository"]
    config = SimpleNamespace(html_theme_options={})
    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    link(None, config)
    assert vars(config) == {"html_theme_options": {}}
    environment = {"SERVER_URL": "https://example.invalid", "REPOSITORY": "a/b", "SHA": "c0ffee"}
    for name, value in environment.items():
        monkeypatch.setenv(f"GITHUB_{name}", value)
    link(None, config)
    assert config.html_theme_options["repository_url"] == "https://example.invalid/a/b"
    assert "dqaem[book] @ git+https://example.invalid/a/b@c0ffee" in config.how_to_install


def test_the_reference_lists_exactly_the_exported_names():
    page = text_of("book/end/api.md")
    listed = set(re.findall(r"auto(?:class|function):: dqaem\.(\w+)", page))
    assert listed - {"algorithm", "model", "experiments", "lab"} == set(dqaem.__all__), (
        "List each export in api.md."
    )
    assert all(name in page.split("automodule")[1] for name in experiments.__all__)


def test_the_citation_file_has_the_version():
    assert yaml.safe_load(text_of("book/CITATION.cff"))["version"] == dqaem.__version__


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_no_page_imports_a_private_module(path):
    assert "dqaem._" not in "".join(x for cell in code_cells(path) for x in cell["source"])


def test_the_engine_imports_neither_matplotlib_nor_scikit_learn():
    program = "import sys, dqaem; dqaem.experiments.Protocol\n"
    program += "print({'matplotlib', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"set()"


def test_every_library_that_the_package_imports_is_declared():
    project = tomllib.loads(text_of("pyproject.toml"))["project"]
    extras, owners = project["optional-dependencies"], packages_distributions()
    for path in (TOP / "dqaem").rglob("*.py"):
        declared = project["dependencies"] + extras["book"] * (path.parent.name == "lab")
        declared += extras["dask"] * (path.stem == "data")
        names = {re.split("[><=]", each)[0] for each in declared}
        imports = re.findall(r"^ *(?:from (\w+)\S* import|import (\w+))", text_of(path), re.M)
        for module in set(map("".join, imports)) - {"dqaem", *sys.stdlib_module_names}:
            assert names & {x.lower().replace("_", "-") for x in owners[module]}, (
                f"{path} imports {module}. Declare it in pyproject.toml."
            )


def test_imports_point_one_way():
    """The estimator and the book's helpers use the engine, and it uses neither."""
    uses = {}
    for path in (TOP / "dqaem").rglob("*.py"):
        name = ".".join(path.relative_to(TOP).with_suffix("").parts)
        uses[name] = set()
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom):
                uses[name] |= {node.module, *(f"{node.module}.{x.name}" for x in node.names)}
    TopologicalSorter(uses).prepare()  # which names any cycle
    for name, used in uses.items():
        for part in "dqaem.lab", "dqaem._estimator":
            wrong = [x for x in used if x.startswith(part) and not name.startswith(part)]
            assert not wrong, f"{name} may not import {part}. Move what they share out of it."


def test_each_of_the_papers_equations_has_a_box_and_a_row_in_the_table():
    chapters = text_of("book/paper/em.ipynb") + text_of("book/paper/path-integral.ipynb")
    boxes = dict(re.findall(r"\(paper-(\d+)\)=(.*?)\":::\\n", chapters, re.DOTALL))
    rows = re.findall(r"^\| (\d+) \|.*\(paper-(\d+)\)", text_of("book/end/paper-index.md"), re.M)
    assert [int(number) for number, _ in rows] == list(range(1, 19))
    for number, box in rows:
        assert re.search(rf"\[{number}\]|paper's equation {number}\b", boxes[box]), number


def test_the_index_lists_the_papers_figures_and_tables():
    listed = re.findall(r"^\| ((?:Fig\.|Table) \w+) \|", text_of("book/end/paper-index.md"), re.M)
    assert listed == [f"Fig. {n}" for n in "1234"] + [f"Table {n * 'I'}" for n in (1, 2, 3)]
