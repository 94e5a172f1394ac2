"""The pages that open with the protocol, as a reader downloads them and changes a setting."""

import re
from dataclasses import fields
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.text import Text
from pages import readers_cells, settings
from scipy.optimize import linear_sum_assignment

from dqaem import Schedule, fit_many
from dqaem._lab import report
from dqaem.experiments import Protocol

RESULTS = "protocol", "fig2", "table2", "fig3", "table3", "fig4", "one-at-a-time"
PAGES = [f"paper/{name}" for name in RESULTS] + ["beyond/plateaus"]
STARTS = 10
EDITS = {
    "one bead": {"beads": "1"},
    "four clusters": {"means": "[(-1, -1), (-1, 1), (1, -1), (1.2, 1)]"},
    "heat": {"schedule": "Schedule.linear(gamma=0, beta=0.95, steps=150)"},
    "no success": {"tolerance": "1e-9", "max_iter": "30"},
}
each_edit = pytest.mark.parametrize("edit", EDITS)


def edited(edit):
    return settings(**EDITS[edit], n_starts=STARTS)


@cache
def truth(edit, seed=0):
    """What an edit should give, from fit_many and an assignment solver."""
    values = {name: eval(text, {"Schedule": Schedule}) for name, text in EDITS[edit].items()}
    p = Protocol(**values, n_starts=STARTS)
    starts = Protocol(**values, n_starts=STARTS, seed=seed).starts()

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
        name="heat" if edit == "heat" else "DQAEM",
    )


def words_of(shown):
    drawn = [x.get_text() for figure in shown.figures for x in figure.findobj(Text)]
    return f"{shown.text} {shown.tables} {drawn}"


def assert_named(shown, true):
    assert set(re.findall("DQAEM|heat", words_of(shown))) == {true.name}


def levels(ax):
    """The heights of the dotted lines."""
    return [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == ":"]


def curves(ax):
    return [line.get_ydata() for line in ax.lines if line.get_linestyle() != ":"]


@pytest.mark.parametrize("name", PAGES)
def test_a_page_opens_with_every_setting_of_the_default_protocol(name):
    first, names = readers_cells(name)[0], {}
    exec(first.source[: first.source.index("\n)") + 2], names)
    for field in fields(Protocol):
        assert f"    {field.name}=" in first.source
        if field.name != "n_starts" or "table" in name:
            ours, default = (getattr(x, field.name) for x in (names["protocol"], Protocol()))
            assert repr(ours) == repr(default), f"Make {field.name} agree with Protocol's default."


@each_edit
def test_table_2_follows(rerun, edit):
    shown, true = rerun("paper/table2", edited(edit)), truth(edit)
    em, annealed = true.success
    printed = [[float(x.split("**")[1]) for x in row[1:]] for row in shown.tables[0][1]]
    expected = [
        [100 * np.mean(row & column) for column in (annealed, ~annealed, True)]
        for row in (em, ~em, True)
    ]
    np.testing.assert_allclose(printed, expected)
    assert_named(shown, true)
    if edit == "one bead":
        assert printed[0][1] == printed[1][0] == 0
    if edit != "no success":
        assert printed[2][0] > 0


@each_edit
def test_table_3_follows(rerun, edit):
    shown, true = rerun("paper/table3", edited(edit)), truth(edit)
    (_, *ours), both = shown.tables[0][1][0], true.success.all(axis=0)
    assert_named(shown, true)
    assert "nan" not in words_of(shown)
    if both.sum() < 2:
        assert not re.search(r"\d", str(ours))
        return
    em, annealed = true.steps[:, both].mean(axis=1)
    printed = [float(x.split()[0]) for x in ours]
    assert printed == pytest.approx([annealed, em, em / annealed], abs=0.051)


@each_edit
def test_fig_2_follows(rerun, edit):
    shown, true = rerun("paper/fig2", edited(edit)), truth(edit)
    data, runs, *histograms = shown.figures[0].axes
    rows, crosses = (each.get_offsets() for each in data.collections)
    np.testing.assert_allclose(rows, true.protocol.data())
    np.testing.assert_allclose(crosses, true.protocol.means)
    assert data.get_xlim()[0] < rows[:, 0].min() < rows[:, 0].max() < data.get_xlim()[1]
    np.testing.assert_allclose(curves(runs), [-x.free_energy for y in true.fits for x in y])
    assert runs.get_xlim()[1] == pytest.approx(true.protocol.max_iter)
    assert levels(runs) == pytest.approx([true.best])
    assert f"best: {report.number(true.best, 1)}" in words_of(shown)
    for ax, fits in zip(histograms, true.fits, strict=True):
        shares = np.array([bar.get_width() for bar in ax.patches])
        edges = ax.patches[0].get_y() + ax.patches[0].get_height() * np.arange(len(shares) + 1)
        ends = np.maximum([x.log_likelihood for x in fits], edges[0])
        assert shares.sum() == pytest.approx(100)
        middles = (edges[1:] + edges[:-1]) / 2
        assert shares @ middles / 100 == pytest.approx(ends.mean(), abs=np.diff(edges)[0] / 2)
    assert_named(shown, true)


@each_edit
@pytest.mark.parametrize(("page", "em_succeeds"), [("fig3", True), ("fig4", False)])
def test_figs_3_and_4_follow(rerun, edit, page, em_succeeds):
    shown, true = rerun(f"paper/{page}", edited(edit)), truth(edit)
    assert_named(shown, true)
    eligible = true.success[1] & (true.success[0] == em_succeeds)
    if not em_succeeds:
        heights = np.array([x.log_likelihood for x in true.fits[1]])
        eligible &= heights > heights.max() - 0.5
    if not eligible.any():
        assert not shown.figures
        assert "none of these starts" in shown.text.lower()
        return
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


def test_the_page_on_plateaus_follows(rerun):
    edit = "four clusters"
    shown, true = rerun("beyond/plateaus", edited(edit)), truth(edit, seed=100)
    em, *_, annealed = shown.figures[0].axes[0].collections[0].get_offsets()[:, 0]
    assert [em, annealed] == pytest.approx(100 * true.success.mean(axis=1))
    assert_named(shown, true)
    assert not true.protocol.on_target(
        np.reshape([x.means for x in shown.names["traps"]], (-1, *true.protocol.means.shape))
    ).any()


def test_the_sweeps_follow(rerun):
    fewer = {"0.001, 0.01, 0.1, 1, 10, 100": "0.1, 1", "1, 0.95, 0.8, 0.5, 0.1": "1, 0.95"}
    shown = rerun("paper/one-at-a-time", edited("four clusters") | fewer)
    true = truth("four clusters", seed=100)
    em, annealed = 100 * true.success.mean(axis=1)
    by_noise = [np.interp(0.02, *line.get_data()) for line in shown.figures[0].axes[2].lines]
    assert by_noise == pytest.approx([annealed, em])


@pytest.mark.parametrize(
    "values",
    [
        {"n_starts": 1, "max_iter": 1},
        {"means": "[(0,)]", "n_factors": 0, "schedule": None},
        {"means": "[(-1, 0, 0), (1, 0, 1)]", "beads": None, "tolerance": 1000},
    ],
    ids=["next to no work", "next to no model", "three columns, on target from the start"],
)
@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs_to_its_end_at_the_limits_of_its_settings(rerun, page, values):
    edits = settings(**{"n_starts": 3, "max_iter": 10} | values)
    if page == "paper/protocol":
        edits["n_starts=150"] = "n_starts=2"  # in its exercise
    assert not re.search(r"\b(nan|inf)\b", words_of(rerun(page, edits)))
