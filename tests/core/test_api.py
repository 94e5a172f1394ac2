"""Bad arguments raise a ValueError that names them."""

import numpy as np
import pytest
import references as ref

from dqaem import MFA, Schedule, fit, fit_many, free_energy, log_likelihood, responsibilities, step

Y, MODEL = ref.random_problem(0, m=2, d=3, k=1)


def spoiled(value):
    data = Y.copy()
    data[7, 2] = value
    return data


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("weights", [0.5, 0.6]),
        ("weights", [1.5, -0.5]),
        ("weights", [[0.5, 0.5]]),
        ("weights", [np.nan, 1]),
        ("means", np.zeros((3, 3))),
        ("means", [[0, 0, 0], [0, 0]]),
        ("loadings", np.zeros((2, 3))),
        ("loadings", np.zeros((2, 3, 4))),
        ("loadings", np.full((2, 3, 1), np.inf)),
        ("noise", [1, 0, 1]),
        ("noise", np.eye(3)),
        ("noise", 1.0),
        ("noise", "abc"),
    ],
)
def test_model(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        MFA(**{**vars(MODEL), name: value})


@pytest.mark.parametrize("function", [log_likelihood, free_energy, step, fit, responsibilities])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoiled(-np.inf), "Column 2 of Y holds infinity in row 7"),
        (Y * [1, 1, np.inf], "Column 2 of Y holds infinity in row 0"),
        (Y * [1, 1e200, 1], "Column 1 of Y is too large or too small"),
        (Y * [1, 1e-200, 1], "Column 1 of Y is too large or too small"),
        (Y[:, :2], "Y has 2 columns but the model has 3"),
        (Y[:, 0], "Y must have shape"),
        (Y[:0], "Y must have shape"),
        (Y + 1j, "Y must hold real numbers"),
        ([[1, 2, 3], [1, 2]], "Y must be a rectangular array"),
    ],
)
def test_data(function, data, message):
    with pytest.raises(ValueError, match=message):
        function(data, MODEL)


@pytest.mark.parametrize(
    ("name", "value"),
    [("beta", x) for x in (0, 1.01, -1, np.nan, "one", None)]
    + [(name, x) for name in ("gamma", "gamma_w") for x in (-1e-9, np.inf, np.nan)],
)
def test_annealed_quantities(name, value):
    for call in (
        lambda **option: free_energy(Y, MODEL, **option),
        lambda **option: step(Y, MODEL, **option),
        lambda **option: Schedule(**{name: [1, option[name], 1]}),
        Schedule.linear,
        Schedule.constant,
    ):
        with pytest.raises(ValueError, match=f"^{name} "):
            call(**{name: value})


@pytest.mark.parametrize("function", [free_energy, step, fit])
@pytest.mark.parametrize("beads", [0, -1, 2.5, True, np.inf, "128"])
def test_beads(function, beads):
    with pytest.raises(ValueError, match="^beads"):
        function(Y, MODEL, beads=beads)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Schedule([1, 0], [0.5, 0.7, 1]), "one length"),
        (lambda: Schedule([]), "non-empty"),
        (lambda: Schedule.linear(steps=0), "^steps"),
        (lambda: fit(Y, MODEL, 0.5), "^schedule"),
        (lambda: fit(Y, [MODEL]), "^start "),
        (lambda: fit(Y, MODEL, max_iter=-1), "^max_iter"),
        (lambda: fit(Y, MODEL, tol=np.nan), "^tol"),
        (lambda: fit_many(Y, []), "^starts"),
        (lambda: fit_many(Y, MODEL), "^starts"),
        (lambda: fit_many(Y, [MODEL, None]), r"^starts\[1\]"),
        (lambda: fit_many(Y, [MODEL, *ref.example_starts(1)]), r"^starts\[1\]"),
        (lambda: fit_many(Y, [MODEL], n_jobs=0), "^n_jobs"),
        (lambda: fit(Y, MODEL, keep_path="no"), "^keep_path"),
        (lambda: fit(Y, MODEL, progress="no"), "^progress"),
        (lambda: responsibilities([[1e200, 0, 0]], MODEL), "overflows"),
        (lambda: step(Y, MFA(**{**vars(MODEL), "noise": [1e-320] * 3})), "overflows"),
    ],
)
def test_the_rest(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_paths_too_large_are_refused_before_any_work():
    with pytest.raises(ValueError, match="Lower max_iter.*fewer starts.*max_path_bytes"):
        fit_many(Y, [MODEL] * 1000, max_iter=10**6, tol=0, keep_path=True)
    assert len(fit(Y, MODEL, max_iter=9, keep_path=True, max_path_bytes=1360).path) == 10
    with pytest.raises(ValueError, match="1,360 bytes"):
        fit(Y, MODEL, max_iter=9, keep_path=True, max_path_bytes=1359)


@pytest.mark.parametrize("function", [step, fit])
def test_a_wholly_missing_column_cannot_be_fitted(function):
    with pytest.raises(ValueError, match="Column 1 of Y is wholly missing"):
        function(Y * [1, np.nan, 1], MODEL)
