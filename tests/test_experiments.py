"""The paper's protocol."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dqaem.experiments import TRUE_MEANS, paired_runs, paper_data, paper_starts


def test_success_and_iterations_agree_with_an_assignment_solver():
    def on_target(means):
        errors = ((means[:, None] - TRUE_MEANS) ** 2).sum(axis=-1)
        return errors[linear_sum_assignment(errors)].max() < 0.04

    for runs in paired_runs(paper_data(), paper_starts(25), max_iter=250):
        assert 0 < runs.success.sum() < 25
        for result, success, first in zip(runs.fits, runs.success, runs.iterations, strict=True):
            hits = [on_target(means) for means in result.path.means]
            assert success == hits[-1]
            if success:
                assert all(hits[int(first) :])
                assert not hits[int(first) - 1]


def test_a_longer_list_of_starts_begins_with_the_shorter():
    np.testing.assert_array_equal(paper_starts(3)[2].loadings, paper_starts(9)[2].loadings)
