"""The examples in the README and the book's Markdown pages, as a reader pastes them."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import references as ref
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from dqaem import fit_many, random_starts

TOP = Path(__file__).parents[2]
WINES, CLASSES = load_wine(return_X_y=True)


def examples(page):
    return re.findall(r"```python\n(.*?)```", (TOP / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(example, id=f"{page.stem}-{i}")
        for page in sorted((TOP / "book").glob("*/*.md"))
        for i, example in enumerate(examples(page))
    ],
)
def test_each_example_runs_alone(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with plt.rc_context():
        plt.switch_backend("agg")
        exec(example, {})
    plt.close("all")
    assert re.search(r"\d", capsys.readouterr().out)


def test_in_the_readmes_example_dqaem_finds_the_wines_far_better(capsys):
    (example,) = examples("README.md")
    exec(example, {})
    scores = dict(line.split(": ") for line in capsys.readouterr().out.splitlines())
    assert float(scores["EM"]) < 0.7 < 0.8 < float(scores["DQAEM"])


def test_the_readmes_results_are_the_notebooks():
    sources = [("paper/table2", "em"), ("paper/table2", "dqaem"), ("beyond/why", "same")]
    sources += [("beyond/contest", "em"), ("beyond/contest", "em_new")]
    text = " ".join((TOP / "README.md").read_text(encoding="utf-8").split())
    printed = re.findall(r"[\d.]+(?: %)? \(−?[\d.]+ to [\d.]+\)", text)
    assert printed == [ref.quoted(*x) for x in sources], "Copy these from the notebooks."


def advised(recipe, X):
    """Follow one of the overview's two recipes, on this table."""
    names = {"table": X}
    exec(examples("book/beyond/overview.md")[recipe].replace("load_wine().data", "table"), names)
    return names["model"]


@pytest.fixture(params=range(2))
def untidy(request):
    """The wines in their own units, with a missing cell and a last column of coin flips."""
    rng = np.random.default_rng(request.param)
    X = np.c_[WINES, rng.integers(2, size=len(WINES))]
    X[rng.integers(len(X)), rng.integers(13)] = np.nan
    return X


def test_the_advice_for_groups_finds_them_in_an_untidy_table(untidy):
    labels = advised(0, untidy).predict(untidy)
    assert adjusted_rand_score(CLASSES, labels) > 0.8


def test_the_advice_for_likelihood_beats_single_runs_and_ignores_the_coin(untidy):
    model = advised(1, untidy)
    runs = fit_many(untidy, random_starts(untidy, 3, 2, 9, 0), update="px-em", max_iter=100)
    assert model.log_likelihood_ > np.median([run.log_likelihood for run in runs])
    assert abs(adjusted_rand_score(untidy[:, -1], model.predict(untidy))) < 0.1
    assert model.converged_


@pytest.mark.parametrize("recipe", range(2))
def test_the_advice_gives_the_same_clusters_whatever_the_columns_units(recipe):
    scaled = WINES * 2.0 ** -np.log2(WINES.std(axis=0)).round()
    raw, rescaled = (advised(recipe, X).predict(X) for X in (WINES, scaled))
    assert adjusted_rand_score(raw, rescaled) == 1
