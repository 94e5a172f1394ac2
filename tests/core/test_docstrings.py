"""The examples in the docstrings, as a reader would paste them."""

import doctest
from importlib import import_module
from pkgutil import iter_modules

import pytest

import dqaem

MODULES = [x.name for x in iter_modules(dqaem.__path__, "dqaem.")]
MODULES += ["dqaem._estimator.mixture", "dqaem._estimator.selection"]
DOCSTRINGS = [x for name in MODULES for x in doctest.DocTestFinder().find(import_module(name))]


@pytest.mark.parametrize("docstring", [x for x in DOCSTRINGS if x.examples], ids=lambda x: x.name)
def test_an_example_runs_alone(docstring):
    docstring.globs = {}  # doctest would lend it the names of its module
    assert doctest.DocTestRunner().run(docstring).failed == 0
