"""The template for a reader's own model, with models whose right verdict is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pages import MODEL_CELL, readers_cells

from dqaem.lab.template import check_model

# One optimum, which EM takes hundreds of steps to reach.
POISSONS = """
import numpy as np
rng = np.random.default_rng(0)
y = rng.poisson(rng.choice([2, 5, 9], 3000))
ordered = False

def energy(theta):
    weights, means = theta
    return means - np.log(weights) - np.outer(y, np.log(means))

def m_step(r, theta):
    return r.mean(axis=0), y @ r / r.sum(axis=0)

def random_start(rng):
    return np.full(3, 1 / 3), rng.uniform(1, 10, 3)
"""

CURVE = """
import numpy as np
import references, types
curves = types.SimpleNamespace(**references.defined_in("curves"))
Y = curves.shape("S", 0)
ordered = True

def energy(theta):
    return curves.energy(Y, *theta)

def m_step(r, theta):
    return curves.m_step(Y, r)

def random_start(rng):
    return curves.random_start(Y, rng)
"""

GAUSSIANS = """
import numpy as np
rng = np.random.default_rng(0)
y = rng.normal(rng.choice([0, 5, 11], 200), 1.3)
ordered = False

def energy(theta):
    means, variance = theta
    return ((y[:, None] - means) ** 2 / variance + np.log(variance)) / 2

def m_step(r, theta):
    means = y @ r / r.sum(axis=0)
    variance = np.sum(r * (y[:, None] - means) ** 2) / len(y)
    return means, variance

def random_start(rng):
    return rng.uniform(0, 10, 3), 2.0
"""

# Each person's ability lies on a grid. The M step iterates, from the old difficulties.
ITEM_RESPONSE = """
import numpy as np
from scipy.special import expit
rng = np.random.default_rng(1)
abilities = np.linspace(-3, 3, 11)
true_difficulties = np.linspace(-1.5, 1.5, 6)
Y = rng.binomial(1, expit(rng.normal(size=(300, 1)) - true_difficulties))
ordered = True

def energy(difficulties):
    chances = expit(abilities[:, None] - difficulties)
    return abilities**2 / 2 - Y @ np.log(chances).T - (1 - Y) @ np.log(1 - chances).T

def m_step(r, difficulties):
    chances = expit(abilities[:, None] - difficulties)
    excess = r.sum(axis=0) @ chances - Y.sum(axis=0)
    return difficulties + 4 * excess / len(Y)

def random_start(rng):
    return rng.normal(size=6)
"""


@pytest.fixture
def template(rerun):
    def run(model, **edits):
        few = {"17000, 17030": "17000, 17004", "18000, 18100": "18000, 18012"}
        return rerun("use/own-model", {MODEL_CELL: model} | few | edits)

    return run


def test_one_slow_optimum_leaves_nothing_to_gain(template):
    shown = template(POISSONS)
    assert "nothing to gain" in shown.text
    assert "DQAEM against" not in shown.text
    assert shown.names["plain"]["cost"].min() > 200


def test_runs_that_are_cut_short_are_counted_and_are_not_called_optima(template):
    shown = template(POISSONS, **{"MOST_STEPS = 5000": "MOST_STEPS = 2"})
    assert "4 of the 4 did not finish" in shown.text
    assert "Raise MOST_STEPS" in shown.text
    assert "EM finds" not in shown.text


def test_on_a_curve_dqaem_beats_every_baseline(template):
    narrow = {"1, 3, 10, 30, 100, 300": "1, 3", "0.9, 0.5, 0.2, 0.05": "0.5,", "4, 12": "4,"}
    shown = template(CURVE, **narrow)
    assert [x.split()[0] for x in shown.names["verdicts"].values()] == ["better"] * 3
    assert "Use: DQAEM, line" in shown.text
    (ax,) = shown.figures[0].axes
    *others, annealed = sorted(max(line.get_ydata()) for line in ax.lines)
    assert max(others) < 30 < 45 < annealed


def test_an_m_step_may_go_on_from_the_old_parameters(template):
    shown = template(ITEM_RESPONSE)
    assert "nothing to gain" in shown.text
    assert "Use: EM" in shown.text
    fitted = shown.names["best_parameters"]
    np.testing.assert_allclose(fitted, shown.names["true_difficulties"], atol=0.4)


def test_a_wrong_m_step_stops_the_page(template):
    with pytest.raises(ValueError, match="lowered the log likelihood"):
        template(GAUSSIANS.replace("return means, variance", "return means, variance**0.5"))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("return means, variance", "return means + 0.2, variance", "lowered"),
        (" + np.log(variance)", "", "lowered"),
        ("m_step(r, theta)", "m_step(r)", "two arguments"),
        ("return means, variance", "return None", "returned None"),
        ("return means, variance", "return theta", "gains nothing"),
        ("return means, variance", "return means, theta[1]", r"never updates theta\[1\]"),
        (
            "return means, variance",
            "return np.r_[theta[0][0], means[1:]], variance",
            "a part of|lowered",
        ),
        ("return means, variance", "return means[:2], variance", r"\(200, 3\).* \(200, 2\)"),
        ("np.log(variance)) / 2", "np.log(variance)).T / 2", r"shape \(3, 200\)"),
        ("ordered = False", "y[7] = np.nan", r"energy\[7, 0\] is nan"),
        ("rng.uniform(0, 10, 3)", "np.arange(3.0)", "draw with its rng"),
        ("rng.uniform(0, 10, 3)", "np.full(3, rng.random())", "cannot tell"),
    ],
)
def test_a_slip_in_the_model_is_named(right, wrong, message):
    def check(source):
        names = {}
        exec(source, names)
        check_model(names["energy"], names["m_step"], names["random_start"])

    check(GAUSSIANS)
    with pytest.raises(ValueError, match=message):
        check(GAUSSIANS.replace(right, wrong))


def test_runs_that_have_not_converged_count_against_the_leader():
    (cell,) = (x for x in readers_cells("use/own-model") if "def verdict" in x.source)
    names = {"MARGIN": 1, "best": {}}
    exec(cell.source, names)

    def runs(logliks, finished=True):
        columns = pd.DataFrame({"loglik": logliks, "finished": finished, "reached": False})
        return SimpleNamespace(**columns)

    ours = runs([0.0] * 12)
    assert names["verdict"](ours, runs([-9.0] * 12)).startswith("better")
    assert names["verdict"](runs([-9.0] * 12), ours).startswith("worse")
    half_open = runs([-9.0] * 12, finished=[True, False] * 6)
    assert names["verdict"](ours, half_open) == "no clear difference (won 6, lost 0, undecided 6)"
