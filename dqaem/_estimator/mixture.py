"""MixtureOfFactorAnalyzers: scikit-learn's interface over the engine and the search."""

import copy
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from dqaem._checks import Array, check_memory, non_negative, whole_number
from dqaem._engine.data import Data, occupied
from dqaem._engine.loop import Plan
from dqaem._engine.posterior import Posterior, posterior
from dqaem._engine.workers import Workers, check_jobs
from dqaem._estimator import views
from dqaem._estimator.clusters import labels_of
from dqaem._estimator.diagnostics import NOT_CONVERGED, Case, Choice, warn_about
from dqaem._estimator.floors import with_floor
from dqaem._estimator.gaussian import full_gaussian, is_determined
from dqaem._estimator.search.moves import with_noise
from dqaem._estimator.search.one_size import Recipe
from dqaem._estimator.search.refine import Outcome, best_of_plain, from_start
from dqaem._estimator.search.search import sample_of, search
from dqaem._estimator.search.starts import Starts, labelled_start
from dqaem._estimator.shapes import Size, each_noise, imputed, size_of
from dqaem._estimator.sizes import bic, check_room, free_parameters
from dqaem._estimator.tables import (
    RandomState,
    check_alignment,
    checked_table,
    class_numbers,
    column_labels,
    flag,
    generator,
    like_table,
)
from dqaem._pickles import upgraded
from dqaem.model import MFA, Batch, covariances
from dqaem.schedule import Schedule, ends_at_em

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The fitted attributes that hold the parameters, in the order of MFA's arguments.
PARAMETERS = ("weights_", "means_", "loadings_", "noise_variance_")


class Unfinished(MFA):
    """A model from a selection's table, as an estimator's `start`.

    It is used only for its own size and its own rows, which it knows by their log likelihood.
    For any others the estimator searches, so it can be resized and cross-validated.
    """

    log_likelihood: float

    def __init__(self, model: MFA, log_likelihood: float) -> None:
        vars(self).update(vars(model), log_likelihood=log_likelihood)

    def __reduce__(self) -> Any:
        return Unfinished, (MFA(*super().__reduce__()[1]), self.log_likelihood)

    def belongs_to(self, data: Data, size: Size) -> bool:
        """Return whether it has this size, and was fitted to these rows."""
        if size_of(self) != size or self.means.shape[1] != len(data.centre):
            return False
        with np.errstate(all="ignore"):
            return bool(
                np.isclose(posterior(data.rows, self).log_density.sum(), self.log_likelihood)
            )


def _starts_from_itself(state: dict[str, Any]) -> bool:
    """Return whether a stored estimator has taken no step, and has its own model as its start."""
    if state.get("n_iter_") != 0 or type(state["start"]) is not MFA:
        return False
    pairs = zip(PARAMETERS, Batch._fields, strict=True)
    return all(np.array_equal(state.get(a, ()), getattr(state["start"], b)) for a, b in pairs)


class MixtureOfFactorAnalyzers(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, DensityMixin, BaseEstimator
):
    """A mixture of factor analysers with diagonal noise, fitted by a search.

    Every method takes an array or a data frame, in which NaN or a null marks a missing cell.
    A row counts by the likelihood of the cells that it has.

    Parameters
    ----------
    n_components : int
        m, the number of components.
    n_factors : int
        k, the number of factors in each, from 0 to the number of features, d. One component with
        d − 1 is a Gaussian with a full covariance, and its factors are its principal axes.
    shared_noise : bool
        Whether all components share one noise, as in the paper, or each has its own. A component
        with its own needs at least k + 6 rows.
    noise_floor : "auto", float or array of shape (d,)
        The least noise variance of each column. ``"auto"`` finds the resolution Δ at which a
        column was recorded, and uses Δ² / 2π, so that a tied value gains no unfair
        likelihood. A column at this floor, or at one that you give, draws no warning. 0 means
        10⁻⁶ of the column's variance, with a warning if that sets a component's width. A pandas
        Series is matched to the columns by label.
    algorithm : {"search", "plain"}
        ``"search"`` gives varied starts a short run each, changes the best of them for as long
        as that pays, and finishes the winner by accelerated EM. ``"plain"`` runs the
        paper's algorithm to the end from every start, as `fit_many` does, and keeps the best.
    n_init : int
        The number of starts.
    start : MFA, array of shape (N,) or None
        A start to use in place of all the others. No rounds of changes follow. It is a model, or
        a label for each row of X, with None or NaN where unknown. Component w then starts as
        the w-th class in sorted order. The fit is free to move rows out of their classes.
    schedule : Schedule, None or "auto"
        How every start is annealed, with M = 128. None is no annealing. With ``"auto"`` the
        search anneals every second round of its own, but not a given start, and the
        plain algorithm uses ``Schedule.linear()``. For a search it must end at plain EM.
    max_iter : int
        The most steps of the last run, or with ``"plain"`` of each.
    tol : float
        That run stops when the log likelihood gains at most `tol` a row: in one step with
        ``"plain"``, and otherwise in each of three accelerated rounds of three steps.
    n_jobs : int or None
        The number of joblib workers, or -1 for all. It changes the result only by rounding.
    progress : bool or None
        Whether to show a progress bar. None shows one in a terminal, after three seconds.
    random_state : int, numpy.random.RandomState, numpy.random.Generator or None
        The seed of `fit`, and of `sample` unless that is given its own.

    Attributes
    ----------
    model_ : MFA
        The fitted model. After a search, the components are in the order of their means'
        first feature, and each one's factors are its principal axes in units of the noise,
        the strongest first. It is built from the next four attributes, and sets them when
        it is assigned, so every method sees a change to any of the five.
    weights_ : array of shape (m,)
        Its weights.
    means_ : array of shape (m, d)
        Its means.
    loadings_ : array of shape (m, d, k)
        Its loadings.
    noise_variance_ : array of shape (d,), or (m, d) with ``shared_noise=False``
        Its noise.
    log_likelihood_ : float
        Its log likelihood, summed over the rows that it was fitted to.
    start_log_likelihoods_ : array of shape (n_init,), or (1,) for a given start
        The final log likelihood of each start: in a search, that of the best model descended
        from it. A model that was passed over as degenerate can exceed the winner.
    converged_ : bool
        Whether the last run met `tol`, off any saddle and with no empty component. Unlike
        `Fit.converged`, it can be true at the noise floor.
    n_iter_ : int
        The steps of the last run.
    n_features_in_ : int
        d, the number of features.
    feature_names_in_ : array of shape (d,)
        The columns' names, if X had any.
    """

    _labels: list[Any] | None = None  # of a frame's columns, of any type; 0.2 did not store them

    def __init__(
        self,
        n_components: int = 1,
        n_factors: int = 1,
        *,
        shared_noise: bool = True,
        noise_floor: ArrayLike | Literal["auto"] = "auto",
        algorithm: Literal["search", "plain"] = "search",
        n_init: int = 48,
        start: MFA | ArrayLike | None = None,
        schedule: Schedule | Literal["auto"] | None = "auto",
        max_iter: int = 5000,
        tol: float = 1e-7,
        n_jobs: int | None = None,
        progress: bool | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.n_components = n_components
        self.n_factors = n_factors
        self.shared_noise = shared_noise
        self.noise_floor = noise_floor
        self.algorithm = algorithm
        self.n_init = n_init
        self.start = start
        self.schedule = schedule
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit the model to X, of shape (N, d). If this fails, an earlier fit stays usable."""
        new = copy.copy(self)
        data = new._read(X)
        check_alignment(self.start, X)
        outcome = self._optimise(data, self._checked_size(data))
        new._adopt(outcome)
        warn_about(new._case(data, outcome), self.get_params())
        self.__dict__ = new.__dict__
        return self

    def fit_predict(self, X: ArrayLike, y: object = None) -> np.ndarray:
        """Fit the model, and return each row's most probable component."""
        return self.fit(X).predict(X)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each row's most probable component, shape (N,)."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the responsibilities, shape (N, m)."""
        return self._posterior(X).responsibilities

    def transform(self, X: ArrayLike) -> Array:
        """Return the factor scores, shape (N, k), of each row in its most probable component.

        The scores leave out which component that is, which `predict` gives. Each component has
        axes of its own, so compare scores only within a component.
        """
        return self._posterior(X).factors

    def impute(self, X: ArrayLike) -> Any:
        """Return a copy of X in which each gap holds its mean, given the rest of its row.

        A data frame comes back as one, with floats in the columns that had gaps. Filled values
        vary less than real ones, so fit and score the table with its gaps. A Gaussian has no
        bounds, so a mean can lie outside its column's range, and be a negative count, say.
        """
        rows = self._explicable_rows(X)
        return like_table(X, imputed(rows, self.model_), np.isnan(rows).any(axis=0))

    def summary(self, X: ArrayLike) -> pd.DataFrame:
        """Describe the clusters in a pandas frame, which has the columns of X.

        Its rows are indexed by a statistic and a cluster, so ``.loc["mean"]`` gives the means.

        ``"size"``
            The number of rows of X in each cluster, which is the same in every column. A wholly
            missing row is in none.
        ``"mean"``, ``"spread"``
            Each component's mean and standard deviation. A Gaussian misdescribes a discrete
            column, so for one with at most 20 values, or with one value that nearly all of a
            cluster holds, these and ``"between"`` are those of the clusters' rows in X.
        ``"between"``
            The share of the column's variance that lies between the components.
        ``"decides"``
            The share of the rows that change cluster when the column is hidden, among at most
            3000. It is small if other columns tell the clusters apart just as well.
        """
        return views.summary(self._explicable_rows(X), self.model_, self._names(X))

    def plot(self, X: ArrayLike, ax: "Axes | None" = None) -> "Axes":
        """Draw the rows and the components in the plane that parts them best, and return the axes.

        The axes are Fisher's discriminants, in units of the spread within a cluster. An ellipse
        lies two standard deviations out, and a row is outlined if its cluster is less than 90 %
        sure. Gaps are imputed, and at most 1500 rows of each cluster are drawn. Each axis rises
        with the column that its label names.
        """
        return views.plot(self._explicable_rows(X), self.model_, self._names(X), ax)

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log density of each row's observed cells, shape (N,)."""
        return self._posterior(X).log_density

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the mean log density of the rows."""
        return float(self.score_samples(X).mean())

    def bic(self, X: ArrayLike) -> float:
        """Return the Bayesian information criterion on X. Lower is better.

        Wholly missing rows do not count toward its N.
        """
        rows = self._rows(X)
        likelihood = self._posterior_of(rows).log_density.sum()
        return bic(float(likelihood), self._n_parameters(), int(occupied(rows).sum()))

    def aic(self, X: ArrayLike) -> float:
        """Return Akaike's information criterion on X. Lower is better."""
        return float(-2 * self.score_samples(X).sum() + 2 * self._n_parameters())

    def sample(
        self, n_samples: int = 1, random_state: RandomState = None
    ) -> tuple[Array, np.ndarray]:
        """Draw rows from the model. Returns them, grouped by component, and their components.

        A `random_state` given here takes the place of the estimator's.
        """
        model = self.model_
        rng = generator(self.random_state if random_state is None else random_state)
        m, d, k = model.loadings.shape
        shares = model.weights / model.weights.sum()
        check_memory(32 * d * whole_number("n_samples", n_samples, 1), f"n_samples = {n_samples}")
        counts = rng.multinomial(n_samples, shares)
        parts = [
            model.means[w] + rng.normal(size=(n, k)) @ model.loadings[w].T
            for w, n in enumerate(counts)
        ]
        labels = np.repeat(np.arange(m), counts)
        noise = rng.normal(size=(n_samples, d)) * np.sqrt(each_noise(model))[labels]
        return np.vstack(parts) + noise, labels

    @property
    def covariances_(self) -> Array:
        """The components' covariances Λ Λᵀ + Φ, shape (m, d, d), formed when asked for."""
        m, d = self.model_.means.shape
        check_memory(8 * m * d * d, f"covariances_, of shape {(m, d, d)},")
        return covariances(self.model_)

    @property
    def model_(self) -> MFA:
        check_is_fitted(self, PARAMETERS)
        return MFA(*(getattr(self, name) for name in PARAMETERS))

    @model_.setter
    def model_(self, model: MFA) -> None:
        if not isinstance(model, MFA):
            raise ValueError(f"model_ must be an MFA, not {type(model).__name__}.")
        arrays = (model.weights, model.means, model.loadings, model.noise)
        for name, array in zip(PARAMETERS, arrays, strict=True):
            setattr(self, name, array)

    @property
    def _n_features_out(self) -> int:
        return self.model_.loadings.shape[2]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_start_is_final": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.1 kept a second copy of the parameters.
        state = upgraded("MixtureOfFactorAnalyzers", state)
        state.pop("_n_features_out", None)
        if "model_" in state:
            self.model_ = state.pop("model_")
        # Version 0.3 gave a selection's other sizes their own model as a plain start.
        if not state.pop("_start_is_final", False) and _starts_from_itself(state):
            state["start"] = Unfinished(state["start"], state["log_likelihood_"])
        super().__setstate__(state | vars(self))

    def _n_parameters(self) -> int:
        m, d, k = self.model_.loadings.shape
        return free_parameters(m, d, k, self.model_.noise.ndim == 1)

    def _read(self, X: Any) -> Data:
        """Check a table to be fitted, and record its columns."""
        rows = checked_table(self, X, reset=True)
        return with_floor(rows, self.noise_floor, self._labels)

    def _adopt(self, outcome: Outcome) -> None:
        """Set the fitted attributes."""
        if not np.isfinite(outcome.winner.log_likelihood):
            raise ValueError("start is so far from X that it overflows; give it the units of X.")
        self.model_ = outcome.winner.model
        self.log_likelihood_, self.n_iter_ = outcome.winner.log_likelihood, outcome.n_iter
        self.start_log_likelihoods_ = outcome.start_log_likelihoods
        self.converged_ = outcome.stop_reason not in NOT_CONVERGED

    def _case(self, data: Data, outcome: Outcome, choice: Choice | None = None) -> Case:
        return Case(data, outcome, labels_of(data.rows, self.model_), self._labels, choice)

    def _names(self, X: Any) -> list[Any]:
        """Return the labels of the columns of X, or else those of the fit, or else numbers."""
        fitted = getattr(self, "feature_names_in_", range(self.means_.shape[1]))
        return column_labels(X) or self._labels or list(fitted)

    def _explicable_rows(self, X: Any) -> np.ndarray:
        rows = self._rows(X)
        self._posterior_of(rows)  # refuses a row that would give NaN
        return rows

    def _rows(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return checked_table(self, X, reset=False)

    def _posterior(self, X: Any) -> Posterior:
        return self._posterior_of(self._rows(X))

    def _posterior_of(self, rows: np.ndarray) -> Posterior:
        with np.errstate(all="ignore"):
            result = posterior(rows, self.model_)
        if (lost := np.flatnonzero(~np.isfinite(result.log_density))).size:
            raise ValueError(f"Row {lost[0]} of X is too far from the model; check its units.")
        return result

    def _checked_size(self, data: Data) -> Size:
        """Check the parameters, and return the size that they ask for."""
        n, d = data.n_rows, len(data.centre)
        m = whole_number("n_components", self.n_components, 1)
        k = whole_number("n_factors", self.n_factors, 0)
        shared_noise = flag("shared_noise", self.shared_noise)
        whole_number("n_init", self.n_init, 1)
        whole_number("max_iter", self.max_iter, 1)
        non_negative("tol", self.tol)
        check_jobs(self.n_jobs)
        if n < m:
            rows = "rows" if n == len(data.rows) else "rows that are not wholly missing"
            raise ValueError(f"X has {n} {rows}, fewer than n_components = {m}; lower that.")
        if k > d:
            raise ValueError(f"n_factors = {k} is more than X's {d} features; lower n_factors.")
        if self.algorithm not in ("search", "plain"):
            raise ValueError(f'algorithm must be "search" or "plain"; got {self.algorithm!r}.')
        if not isinstance(self.schedule, Schedule | None) and str(self.schedule) != "auto":
            raise ValueError(f'schedule must be a Schedule, None or "auto"; got {self.schedule!r}.')
        if isinstance(self.schedule, Schedule) and not (
            ends_at_em(self.schedule) or self.algorithm == "plain"
        ):
            raise ValueError(
                "schedule must end at gamma = 0, beta = 1 and gamma_w = 0 for a search; "
                'use Schedule.linear, or algorithm="plain".'
            )
        return Size(m, k, shared_noise)

    def _optimise(self, data: Data, size: Size) -> Outcome:
        rng, recipe = generator(self.random_state), self._recipe()
        start = self._given_start(data, size, rng)
        is_full = (size.m, size.k) == (1, len(data.centre) - 1)
        if is_full and not start and self.algorithm == "search" and is_determined(data):
            check_room(size._replace(k=0), 1, recipe.n_starts, f"n_init = {self.n_init}")
            one = full_gaussian(data, size.shared_noise, recipe.plan.max_iter, recipe.plan.tol)
            return one._replace(start_log_likelihoods=one.start_log_likelihoods.repeat(self.n_init))
        request = f"n_init = {self.n_init}, with n_components = {size.m} and n_factors = {size.k},"
        check_room(size, len(data.centre), 0 if start else recipe.n_starts, request)
        if self.algorithm == "plain":
            fresh = Starts(sample_of(data, size, rng), rng).of(size)
            starts = [start] if start else list(islice(fresh, recipe.n_starts))
            return best_of_plain(data, starts, recipe.plan, self.n_jobs, self.progress)
        if start:
            return from_start(data, start, recipe.plan, rng, self.progress)
        (found,) = search(Workers(data, self.n_jobs), {size: 0.0}, recipe, rng, self.progress)
        assert found.outcome is not None
        return found.outcome

    def _recipe(self) -> Recipe:
        if isinstance(self.schedule, str):
            schedule = Schedule.linear() if self.algorithm == "plain" else Schedule()
        else:
            schedule = self.schedule or Schedule()
        plan = Plan(schedule, max_iter=int(self.max_iter), tol=float(self.tol))
        return Recipe(plan, int(self.n_init), automatic=isinstance(self.schedule, str))

    def _given_start(self, data: Data, size: Size, rng: np.random.Generator) -> MFA | None:
        start, shape = self.start, (size.m, len(data.centre), size.k)
        if start is None or (isinstance(start, Unfinished) and not start.belongs_to(data, size)):
            return None
        if not isinstance(start, MFA):
            start = labelled_start(data, class_numbers(start, len(data.rows), size.m), size.k, rng)
        if start.loadings.shape != shape:
            raise ValueError(
                f"start must be an MFA with loadings of shape {shape}, "
                "to match n_components, the features of X and n_factors."
            )
        if start.noise.ndim == 2 and size.shared_noise:
            raise ValueError("start has a noise for each component; set shared_noise=False.")
        return with_noise(start, size.shared_noise)
