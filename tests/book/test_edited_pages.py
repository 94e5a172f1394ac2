"""A reader's edit to a downloaded page reaches its results."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.text import Text
from pages import settings
from scipy.optimize import linear_sum_assignment

from dqaem import Schedule, fit_many
from dqaem.experiments import Protocol

STARTS = 10
EDITS = {
    "one bead": {"beads": "1"},
    "four clusters": {"means": "[(-1, -1), (-1, 1), (1, -1), (1.2, 1)]"},
    "no success": {"tolerance": "1e-9", "max_iter": "30"},
}


def edited(edit):
    return settings(**EDITS[edit], n_starts=STARTS)


@cache
def truth(edit):
    """What an edit should give, from fit_many and an assignment solver."""
    values = {name: eval(text, {"Schedule": Schedule}) for name, text in EDITS[edit].items()}
    p = Protocol(**values, n_starts=STARTS)
    starts = p.starts()

    def steps_to_success(result):
        for t in range(p.max_iter, -1, -1):
            errors = ((result.path.means[t][:, None] - p.means) ** 2).sum(axis=-1)
            if errors[linear_sum_assignment(errors)].max() >= p.tolerance * 2 * p.variance:
                return np.inf if t == p.max_iter else t + 1
        return 0

    options = {"beads": p.beads, "max_iter": p.max_iter, "tol": 0, "keep_path": True}
    fits = [fit_many(p.data(), starts, each, **options) for each in (None, p.schedule)]
    steps = np.array([list(map(steps_to_success, each)) for each in fits])
    return SimpleNamespace(
        protocol=p,
        fits=fits,
        steps=steps,
        success=np.isfinite(steps),
        best=max(x.log_likelihood for each in fits for x in each),
    )


def words_of(shown):
    drawn = [x.get_text() for figure in shown.figures for x in figure.findobj(Text)]
    return f"{shown.text} {shown.tables} {drawn}"


def levels(ax):
    """The heights of the dotted lines."""
    return [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == ":"]


def curves(ax):
    return [line.get_ydata() for line in ax.lines if line.get_linestyle() != ":"]


@pytest.mark.parametrize("edit", EDITS)
def test_table_2_follows(rerun, edit):
    shown, true = rerun("paper/table2", edited(edit)), truth(edit)
    em, annealed = true.success
    printed = [[float(x.split("**")[1]) for x in row[1:]] for row in shown.tables[0][1]]
    expected = [
        [100 * np.mean(row & column) for column in (annealed, ~annealed, True)]
        for row in (em, ~em, True)
    ]
    np.testing.assert_allclose(printed, expected)
    if edit == "one bead":
        assert printed[0][1] == printed[1][0] == 0
    if edit != "no success":
        assert printed[2][0] > 0


def test_table_3_follows(rerun):
    edit = "four clusters"
    shown, true = rerun("paper/table3", edited(edit)), truth(edit)
    (_, *ours), both = shown.tables[0][1][0], true.success.all(axis=0)
    assert "nan" not in words_of(shown)
    em, annealed = true.steps[:, both].mean(axis=1)
    printed = [float(x.split()[0]) for x in ours]
    assert printed == pytest.approx([annealed, em, em / annealed], abs=0.051)


@pytest.mark.parametrize(("page", "em_succeeds"), [("fig3", True), ("fig4", False)])
def test_figs_3_and_4_follow(rerun, page, em_succeeds):
    edit = "four clusters"
    shown, true = rerun(f"paper/{page}", edited(edit)), truth(edit)
    eligible = true.success[1] & (true.success[0] == em_succeeds)
    if not em_succeeds:
        heights = np.array([x.log_likelihood for x in true.fits[1]])
        eligible &= heights > heights.max() - 0.5
    pick, (energies, *paths) = shown.names["pick"], shown.figures[0].axes
    assert eligible[pick]
    fits = [each[pick] for each in true.fits]
    np.testing.assert_allclose(curves(energies), [-x.free_energy for x in fits])
    assert levels(energies) == pytest.approx([true.best])
    drawn = [curve for ax in paths for curve in curves(ax)]
    np.testing.assert_allclose(drawn, np.vstack([x.path.means[..., 0].T for x in fits]))
    for ax in paths:
        assert levels(ax) == true.protocol.means[:, 0].tolist()
        assert ax.get_xlim() == (0, true.protocol.max_iter)


def test_switching_the_line_off_changes_the_table(rerun):
    edits = {
        "n_starts=200": "n_starts=10",
        "n_starts=100": "n_starts=2",
        r"9 \* protocol.max_iter": "1",
        r"variance \+= gamma / 12": "variance += 0",
    }
    success = rerun("beyond/why", edits).names["success"]
    assert success["inflation"].tolist() == success["EM"].tolist() != success["DQAEM"].tolist()


def test_the_contest_takes_a_new_method_and_a_new_table(rerun):
    edits = {
        "FINISH = 100, 200": "FINISH = 10, 10",
        r"SEED, \*\*options": 'SEED, max_iter=5, **{"n_init": 2} | options',
        "TRIALS, SEED = 10": "TRIALS, SEED = 2",
        r'"DQAEM"\], 100': '"DQAEM"], 2',
        '"EM": one_run,\n': '"EM": one_run, "copy": partial(one_run, multiple=0.1),',
        r"tables = familiar \| new\n# ": (
            'familiar = {x: familiar[x] for x in ("wines", "crabs")}\n'
            'tables = familiar | {"ozone": new["ozone"]}\n'
        ),
    }
    leads = rerun("beyond/contest", edits).names["leads"]
    assert leads["copy"].to_dict() == {"wines": 0, "crabs": 0, "ozone": 0, "mine": 0}
