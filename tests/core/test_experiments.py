"""The protocol, and the example."""

import copy
import itertools
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
import references as ref
from scipy.optimize import linear_sum_assignment

from dqaem import Schedule, fit, variance_inflation
from dqaem.experiments import (
    EXAMPLE,
    Protocol,
)

HEAT = Schedule.linear(gamma=0, beta=0.95, steps=5)
SMALL = Protocol(n_starts=2, max_iter=8)


def test_success_and_iterations_agree_with_an_assignment_solver():
    def on_target(means):
        errors = ((means[:, None] - EXAMPLE.means) ** 2).sum(axis=-1)
        return errors[linear_sum_assignment(errors)].max() < 0.04

    for runs in replace(EXAMPLE, n_starts=25, max_iter=250).run().values():
        assert 0 < runs.success.sum() < 25
        for result, success, first in zip(runs.fits, runs.success, runs.iterations, strict=True):
            hits = [on_target(means) for means in result.path.means]
            assert success == hits[-1]
            if success:
                assert all(hits[int(first) :])
                assert not hits[int(first) - 1]


def test_a_longer_list_of_starts_begins_with_the_shorter():
    np.testing.assert_array_equal(
        ref.example_starts(3)[2].loadings, ref.example_starts(9)[2].loadings
    )


def test_the_example_has_the_data_and_the_start_that_a_release_stored():
    stored = ref.opened(4)
    np.testing.assert_allclose(EXAMPLE.data()[::3].round(1), stored["Y"])
    ref.assert_same_model(EXAMPLE.starts()[0], stored["objects"]["model"])


def test_a_method_may_be_any_update_rule_or_number_of_beads():
    methods = {
        "AECM": {"update": "aecm"},
        "inflation": {"schedule": SMALL.schedule, "rule": variance_inflation, "update": "px-em"},
        "two beads": {"schedule": Schedule.linear(5), "beads": 2},
    }
    for name, runs in SMALL.run(methods).items():
        alone = fit(SMALL.data(), SMALL.starts()[1], **methods[name], max_iter=8, tol=0)
        ref.assert_same_model(runs.fits[1].model, alone.model)


def test_the_default_protocol_is_the_released_one():
    """Programs rely on these, and they give the paper's numbers."""
    expected = {
        "means": [(-1, 0), (0, 0), (1, 0)],
        "rows_per_cluster": 100,
        "variance": 0.1116,
        "n_factors": 2,
        "n_starts": 1000,
        "start_means": 1,
        "start_loadings": 0.75,
        "start_noise": 0.02,
        "beads": 128,
        "max_iter": 500,
        "tolerance": 0.2,
        "seed": 0,
    }
    protocol = Protocol()
    for name, value in expected.items():
        np.testing.assert_array_equal(getattr(protocol, name), value, err_msg=name)
    np.testing.assert_allclose(protocol.schedule.gamma, np.linspace(0.1, 0, 201))


def test_a_run_that_begins_at_its_optimum_needs_no_step_and_still_takes_them_all():
    protocol = Protocol(means=[(0, 0)], n_factors=0, n_starts=1, start_means=0, max_iter=9)
    for runs in protocol.run({"EM": None}).values():
        assert runs.iterations.tolist() == [0]
        assert runs.fits[0].n_iter == 9


def test_a_narrow_numpy_number_acts_as_pythons():
    given = {"n_starts": 2, "max_iter": 127, "rows_per_cluster": 100, "start_means": 1}
    narrow = Protocol(**{name: np.uint8(value) for name, value in given.items()})
    ours, plain = (x.run()["DQAEM"].fits[1].model for x in (narrow, Protocol(**given)))
    ref.assert_same_model(ours, plain)


def test_paths_that_cannot_be_kept_are_refused_before_the_starts_are_drawn(monkeypatch):
    draw = Protocol.starts

    def only_a_few(protocol):
        assert protocol.n_starts < 100
        return draw(protocol)

    monkeypatch.setattr(Protocol, "starts", only_a_few)
    with pytest.raises(ValueError, match="n_starts = .* GiB"):
        Protocol(n_starts=10**9).run()


def test_the_data_and_the_starts_follow_the_settings():
    means = [(0, 0, 5), (3, 1, 0), (-4, 2, 2), (9, 9, 9)]
    protocol = Protocol(
        means=means,
        rows_per_cluster=4000,
        variance=2.5,
        n_factors=3,
        n_starts=200,
        start_means=7,
        start_loadings=0.2,
        start_noise=0.4,
    )
    clusters = protocol.data().reshape(4, 4000, 3)
    np.testing.assert_allclose(clusters.mean(axis=1), means, atol=0.1)
    np.testing.assert_allclose(clusters.var(axis=1), 2.5, rtol=0.1)
    starts = protocol.starts()
    assert np.shape([x.loadings for x in starts]) == (200, 4, 3, 3)
    for name, limit in ("means", 7), ("loadings", 0.2):
        values = np.array([getattr(x, name) for x in starts])
        assert [values.min(), values.max()] == pytest.approx([-limit, limit], rel=0.02)
    assert starts[0].noise.tolist() == [0.4] * 3
    other = replace(protocol, seed=1)
    assert not np.allclose(other.data(), protocol.data())
    assert not np.allclose(other.starts()[0].means, starts[0].means)


@pytest.mark.parametrize("m", [1, 2, 4, 5])
def test_success_agrees_with_trying_every_order_even_where_the_targets_overlap(m):
    rng = np.random.default_rng(m)
    protocol = Protocol(means=rng.normal(size=(m, 3)), variance=2, tolerance=0.4)
    fitted = protocol.means[rng.permutation(m)] + 0.7 * rng.normal(size=(400, m, 3))
    orders = np.array(list(itertools.permutations(range(m))))
    errors = ((fitted[:, orders] - protocol.means) ** 2).sum(axis=-1)
    expected = (errors < 0.4 * 3 * 2).all(axis=-1).any(axis=-1)
    assert 0 < expected.mean() < 1
    assert protocol.on_target(fitted.reshape(2, 200, m, 3)).ravel().tolist() == expected.tolist()
    assert [protocol.on_target(x) for x in fitted] == expected.tolist()


def test_one_fitted_mean_cannot_serve_two_true_ones():
    protocol = Protocol(means=[(0, 0), (0.1, 0), (5, 0)])
    assert not protocol.on_target([(0.05, 0), (5, 0.1), (5, -0.1)])


def test_twelve_clusters_are_judged_by_their_own_means():
    means = np.c_[10 * np.arange(12), np.zeros(12)]
    protocol = Protocol(means=means, n_starts=2, max_iter=3)
    near, far = protocol.starts()
    starts = [replace(near, means=means[::-1], loadings=0 * near.loadings), far]
    assert protocol.run({"EM": None}, starts=starts)["EM"].success.tolist() == [True, False]


def test_each_named_schedule_runs_from_the_same_starts():
    protocol = replace(SMALL, beads=3, schedule=Schedule.linear(2, steps=5))
    schedules = {"heat": HEAT, "EM": None, "DQAEM": protocol.schedule}
    named = protocol.run(schedules)
    assert list(named) == list(schedules)
    assert list(protocol.run()) == ["EM", "DQAEM"]
    for name, runs in [*named.items(), *protocol.run().items()]:
        for start, result in zip(protocol.starts(), runs.fits, strict=True):
            alone = fit(protocol.data(), start, schedules[name], beads=3, max_iter=8, tol=0)
            ref.assert_same_model(result.model, alone.model)


def test_it_runs_on_a_callers_rows():
    Y = 2 * SMALL.data()
    result = SMALL.run(Y=Y)["EM"].fits[0]
    assert result.log_likelihood == pytest.approx(ref.scipy_log_likelihood(Y, result.model))


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "means": [[], [1, 2], [[]], [[0, np.nan]], [[0, 1], [2]], "abc", None],
        "rows_per_cluster": [0, 2.5, 10**15],
        "variance": [0, -1, np.nan, [0.1, 0.2], "0.1"],
        "n_factors": [-1, 3, True],
        "n_starts": [0, 1e3, 10**15],
        "start_means": [-1, (-1, 1)],
        "start_loadings": [-1, np.inf],
        "start_noise": [0, None],
        "schedule": [0.5, [0.5, 0]],
        "beads": [0, 1.5],
        "max_iter": [-1, None, 10**9],
        "tolerance": [0, np.inf],
        "seed": [-1, None],
    }.items(),
)
def test_a_bad_setting_is_named(name, values):
    for value in values:
        with pytest.raises(ValueError, match=rf"\b{name}\b"):
            replace(SMALL, **{name: value}).run()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SMALL.run(HEAT), "^schedules must be a dict"),
        (lambda: SMALL.run({"EM": None, "hot": 0.9}), r"^schedules\['hot'\] must be a Schedule"),
        (
            lambda: SMALL.run(starts=ref.example_starts(1, means=np.zeros((4, 2)))),
            r"^starts .* \(3, 2\)",
        ),
        (lambda: SMALL.on_target(np.zeros((4, 2))), r"^means .* \(\.\.\., 3, 2\)"),
        (lambda: SMALL.run({"short": {"max_iter": 2}}), r"^schedules\['short'\] may set only"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_protocol_and_its_copies_cannot_be_changed():
    means = np.eye(2)
    protocol = Protocol(means=means, seed=4)
    means[0] = 9
    for each in protocol, copy.deepcopy(protocol), pickle.loads(pickle.dumps(protocol)):
        np.testing.assert_array_equal(each.data(), Protocol(means=np.eye(2), seed=4).data())
        assert not each.means.flags.writeable
        with pytest.raises(FrozenInstanceError):
            each.beads = 1
