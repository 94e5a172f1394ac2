"""Thermal annealing, and the nudge that parts the means that it merges."""

from dataclasses import replace

import numpy as np
import pytest
import references as ref

from dqaem import Schedule, fit, fit_many, step
from dqaem.experiments import EXAMPLE, Protocol

THERMAL = Schedule.linear(gamma=0, beta=0.8, steps=20)


def test_thermal_annealing_finds_the_papers_clusters_by_default_and_not_without_its_nudge():
    methods = {nudge: Schedule.linear(gamma=0, beta=0.8, nudge=nudge) for nudge in (None, 0)}
    nudged, bare = Protocol(n_starts=40).run(methods).values()
    assert nudged.success.mean() > 0.7
    assert bare.success.mean() < 0.2


def nudged_steps(schedule, max_iter=45):
    """The steps at which a run departs from `step`."""
    Y, start = ref.random_problem(0)
    path = fit(Y, start, schedule, max_iter=max_iter, tol=0, keep_path=True).path
    ref.assert_same_model(path[0], start)
    values = (np.interp(range(max_iter), range(len(x)), x) for x in (schedule.gamma, schedule.beta))
    plain = [step(Y, x, gamma=g, beta=b) for x, g, b in zip(path[:-1], *values, strict=True)]
    return [t for t, x in enumerate(plain, 1) if not np.allclose(x.means, path[t].means)]


@pytest.mark.parametrize(
    ("schedule", "steps"),
    [
        (THERMAL, range(2, 21, 2)),
        (Schedule(beta=[0.5, 0.7] + [1] * 30), [1, 2]),
        (Schedule.linear(gamma=1, beta=0.9, steps=10), range(1, 11)),
        (Schedule.linear(gamma=0, beta=0.8, nudge=0), []),
        (Schedule.linear(gamma=1, steps=20), []),
        (Schedule.geometric(1, steps=20), []),
        (Schedule.constant(beta=0.5), []),
        (Schedule(beta=[1, 0.5]), []),
        (Schedule.linear(gamma=1, steps=30, nudge=0.1), range(3, 31, 3)),
        (Schedule.linear(gamma=0, steps=30, nudge=0.1), range(3, 31, 3)),
        (Schedule.geometric(1, steps=10, nudge=0.1), range(1, 11)),
        (Schedule.constant(beta=0.5, nudge=0.1), [1]),
    ],
)
def test_only_a_rising_beta_is_nudged_unasked(schedule, steps):
    assert nudged_steps(schedule) == list(steps)


def test_the_result_is_never_nudged():
    assert nudged_steps(THERMAL, max_iter=6) == [2, 4]


@pytest.mark.parametrize("shared", [True, False])
def test_a_nudge_is_a_share_of_each_columns_noise(shared):
    Y, start = ref.random_problem(0, d=300, k=1, shared=shared)
    Y *= np.geomspace(0.1, 10, 300)
    nudged = fit(Y, start, Schedule(nudge=0.2), max_iter=2, keep_path=True).path[1]
    plain = step(Y, start)
    for move in nudged.means - plain.means, (nudged.loadings - plain.loadings)[..., 0]:
        assert (move / np.sqrt(plain.noise)).std() == pytest.approx(0.2, rel=0.1)


def test_nudges_depend_on_the_seed_and_the_start_and_not_on_batches_or_workers():
    Y, starts = EXAMPLE.data(), replace(EXAMPLE, n_starts=520).starts()  # two batches
    together = fit_many(Y, starts, THERMAL, max_iter=22, n_jobs=2)
    for s in 0, 259, 519:
        alone = fit(Y, starts[s], THERMAL, max_iter=22).model
        ref.assert_same_model(together[s].model, alone, rtol=1e-6, atol=1e-8)
    reseeded = fit(Y, starts[519], replace(THERMAL, seed=1), max_iter=22).model
    assert not np.allclose(reseeded.means, alone.means, atol=1e-3)


def test_starts_that_annealing_has_merged_get_nudges_of_their_own():
    Y, hot = EXAMPLE.data(), Schedule(beta=[0.01] * 100 + [1])
    runs = fit_many(Y, replace(EXAMPLE, n_starts=20).starts(), hot, max_iter=101, keep_path=True)
    assert np.std([run.path.means[100] for run in runs], axis=0).min() > 0.05


def test_a_start_that_overflows_does_not_change_anothers_nudges():
    Y, good = ref.random_problem(3)
    huge = replace(good, loadings=good.loadings * 1e200)
    _, second = fit_many(Y, [huge, good], THERMAL, max_iter=22)
    ref.assert_same_model(second.model, fit(Y, good, THERMAL, max_iter=22).model, rtol=1e-6)


@pytest.mark.parametrize(("name", "value"), [("nudge", -1), ("nudge", "no"), ("seed", None)])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        Schedule.linear(**{name: value})
