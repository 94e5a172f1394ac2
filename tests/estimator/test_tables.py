"""What is not a table of numbers, at each door that takes one."""

import io
import re
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.sparse import csr_array

from dqaem import MFA, MixtureOfFactorAnalyzers, critical_gamma, random_starts

DOORS = [MixtureOfFactorAnalyzers().fit, critical_gamma, lambda X: random_starts(X, 1)]
TEXT = "a,b\n1.5,2\n3,{}\n4,7\n"


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("text", ["?", "−1.5", "(2)", "5 %", '"1,5"'])
def test_text_is_named_with_its_column_and_row(door, text):
    file, shown = TEXT.format(text), re.escape(repr(text.strip('"')))
    frame = pd.read_csv(io.StringIO(file))
    for X, message in [
        (frame, f"Column 'b' of . holds {shown} in row 1,"),
        (pl.read_csv(io.StringIO(file)), f"Column 'b' of . holds {shown} in row 1,"),
        (frame.to_numpy(), f"holds {shown} in row 1, column 1,"),
        (frame.to_numpy(str), f"holds {shown} in row 1, column 1,"),
        (frame.to_numpy().tolist(), f"holds {shown} in row 1, column 1,"),
    ]:
        with pytest.raises(ValueError, match=message):
            door(X)


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([datetime(2020, 1, day) for day in (1, 2, 3)], "must hold real numbers, not datetime"),
        ([timedelta(day) for day in range(3)], "must hold real numbers, not timedelta"),
        ([date(2020, 1, day) for day in (1, 2, 3)], ".*date"),
        ([[1.0, 2.0]] * 3, "holds .* not a number"),
        ([None] * 3, "is wholly missing"),
        ([1.0, None, np.inf], "holds infinity in row 2"),
    ],
)
def test_a_column_of_something_else_is_named(door, library, cells, message):
    with pytest.raises(ValueError, match=f"Column 'c' of . {message}"):
        door(library.DataFrame({"a": [1.0, 2, 4], "b": [3.0, 1, 2], "c": cells}))


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"a": [1, 2]}, "dict"),
        ("penguins.csv", "str"),
        (None, "NoneType"),
        (iter([[1, 2]]), "iterator"),
        (csr_array(np.eye(2)), "sparse"),
        (pl.DataFrame(np.eye(2)).lazy(), "LazyFrame"),
        (pd.DataFrame(np.eye(2)).to_records(), "real numbers"),
        ([[1, 2], [3]], "rectangular"),
    ],
)
def test_what_is_no_table_is_refused_by_its_name_and_its_cause(door, table, cause):
    with pytest.raises(ValueError, match=f"^[XY] .*{cause}"):
        door(table)


@pytest.mark.parametrize("method", ["predict", "transform", "impute", "summary", "bic"])
def test_an_assigned_model_refuses_a_table_of_another_width(method):
    model = MixtureOfFactorAnalyzers()
    model.model_ = MFA([0.5, 0.5], [[0, 0, 0], [3, 3, 3]], np.ones((2, 3, 1)), np.ones(3))
    with pytest.raises(ValueError, match="X has 1 features, but .* is expecting 3"):
        getattr(model, method)(np.ones((4, 1)))


def test_integer_labels_are_labels():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)), columns=[1, 2, 3])
    model = MixtureOfFactorAnalyzers(1, 0, noise_floor=pd.Series({3: 5.0, 2: 0, 1: 0})).fit(X)
    assert (model.noise_variance_ == 5).tolist() == [False, False, True]
    with pytest.raises(ValueError, match=r"was fitted to \[1, 2, 3\]"):
        model.predict(X[[3, 2, 1]])
    assert model.score(pd.DataFrame(X.to_numpy())) == model.score(X)
