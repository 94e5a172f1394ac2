"""MixtureOfFactorAnalyzers: scikit-learn's interface over the engine and the search."""

import copy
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

from dqaem._checks import Array, check_memory, non_negative, switch, whole_number
from dqaem._engine.data import Data, occupied
from dqaem._engine.loop import Plan
from dqaem._engine.posterior import Posterior, posterior
from dqaem._engine.workers import check_jobs, run_all
from dqaem._estimator import views
from dqaem._estimator.climb import Trial, climb, update_for
from dqaem._estimator.clusters import imputed
from dqaem._estimator.diagnostics import warn, warn_about
from dqaem._estimator.family import Shared, Size, in_standard_form, with_noise
from dqaem._estimator.floors import with_floor
from dqaem._estimator.initial import Starts, from_labels, of_size, sample_of
from dqaem._estimator.search import Options, search_size
from dqaem._estimator.tables import (
    checked_table,
    class_numbers,
    column_labels,
    like_table,
    seeded,
)
from dqaem._pickles import Unfinished as Unfinished  # old pickles look for it here
from dqaem._pickles import upgraded_estimator
from dqaem._progress import progress_bar
from dqaem.model import MFA, covariances
from dqaem.schedule import Schedule, ends_at_em
from dqaem.starts import RandomState
from dqaem.variants import em

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The fitted attributes that hold the parameters, in the order of MFA's arguments.
PARAMETERS = ("weights_", "means_", "loadings_", "noise_variance_")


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
        k, the number of factors in each, from 0 to the number of features, d. For one component
        or with shared loadings, d − 1 gives a full covariance.
    shared_noise : bool
        Whether all components share one noise, as in the paper, or each has its own.
    shared_loadings : bool
        Whether they share their loadings as well, and so have one covariance.
    noise_floor : "auto", float or array of shape (d,)
        The least noise variance of each column. ``"auto"`` is Δ² / 2π for a column that was
        rounded to steps of Δ, so that tied values gain no unfair likelihood. 0 means 10⁻⁶ of the
        column's variance. A pandas Series is matched to the columns by label.
    algorithm : {"search", "plain"}
        ``"search"`` gives each start a short run, changes the best for as long as that pays, and
        finishes the winner by accelerated EM. ``"plain"`` runs the paper's algorithm to the end
        from every start, and keeps the best.
    n_init : int
        The number of starts.
    start : MFA, array of shape (N,) or None
        One start, in place of the search: a model, or a label for each row, with None or NaN
        where unknown. Component w starts as the w-th class in sorted order, and rows may leave it.
    schedule : Schedule, None or "auto"
        How every start is annealed. With ``"auto"`` the search anneals every second round of its
        own, and ``"plain"`` uses ``Schedule.linear()``. For a search it must end at plain EM.
    max_iter, tol : int and float
        The last run takes at most `max_iter` steps, and stops when one gains under `tol` a row.
    n_jobs : int or None
        The number of joblib workers, or -1 for all. It changes the result only by rounding.
    progress : bool or None
        Whether to show progress. None shows it in a terminal, after three seconds. A search does
        not know its length, so it only counts its runs.
    random_state : int, numpy.random.RandomState, numpy.random.Generator or None
        The seed of `fit`, and of `sample` unless that is given its own.

    Attributes
    ----------
    model_ : MFA
        The fitted model, which is built from the next four attributes, and sets them when it is
        assigned. After a search, the components are in the order of their means' first feature,
        and each one's factors are its principal axes in units of the noise, the strongest first.
    weights_ : array of shape (m,)
        The components' shares of the rows.
    means_ : array of shape (m, d)
        Their means.
    loadings_ : array of shape (m, d, k)
        Their loadings, in the columns' own units. Shared loadings are repeated m times.
    noise_variance_ : array of shape (d,) or (m, d)
        The noise that they share, or a row for each.
    log_likelihood_ : float
        The model's log likelihood, summed over the rows that it was fitted to.
    start_log_likelihoods_ : array
        The best log likelihood that descends from each start. A degenerate fit's can exceed the
        winner's.
    converged_ : bool
        Whether the last run met `tol`, off any saddle and with no empty component. If it is
        False, a warning has said why.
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
        shared_loadings: bool = False,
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
        self.shared_loadings = shared_loadings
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
        size, rng = new._checked_size(data), seeded(self.random_state)
        start = new._given_start(data, X, size, rng)
        (new._fit_plain if self.algorithm == "plain" else new._search)(data, size, start, rng)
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
        return self._evaluated(X)[1].responsibilities

    def transform(self, X: ArrayLike) -> Array:
        """Return the factor scores, shape (N, k), of each row in its most probable component.

        The scores leave out which component that is, which `predict` gives. Each component has
        axes of its own, so compare scores only within a component.
        """
        return self._evaluated(X)[1].factors

    def impute(self, X: ArrayLike) -> Any:
        """Return a copy of X in which each missing cell holds its mean, given the rest of its row.

        A data frame comes back as one, with floats in the columns that were filled. Filled values
        vary less than real ones, so fit and score the table as it was. A Gaussian has no bounds, so
        a mean can lie outside its column's range, and be a negative count, say.
        """
        rows = self._evaluated(X)[0]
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
        return views.summary(self._evaluated(X)[0], self.model_, self._names(X))

    def plot(self, X: ArrayLike, ax: "Axes | None" = None) -> "Axes":
        """Draw the rows and the components in the plane that parts them best, and return the axes.

        The axes are Fisher's discriminants, in units of the spread within a cluster. An ellipse
        lies two standard deviations out, and a row is hollow if its cluster is less than 90 %
        sure. Missing values are imputed, and at most 1500 rows of each cluster are drawn. Each axis
        rises with the column that its label names.
        """
        return views.plot(self._evaluated(X)[0], self.model_, self._names(X), ax)

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log density of each row's observed cells, shape (N,)."""
        return self._evaluated(X)[1].log_density

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the mean log density of the rows."""
        return float(self.score_samples(X).mean())

    def bic(self, X: ArrayLike) -> float:
        """Return the Bayesian information criterion on X. Lower is better.

        Wholly missing rows do not count toward its N.
        """
        rows, (log_density, _, _) = self._evaluated(X)
        return self._size().bic(float(log_density.sum()), occupied(rows).sum(), rows.shape[1])

    def aic(self, X: ArrayLike) -> float:
        """Return Akaike's information criterion on X. Lower is better."""
        return float(
            -2 * self.score_samples(X).sum() + 2 * self._size().parameters(self.means_.shape[1])
        )

    def sample(
        self, n_samples: int = 1, random_state: RandomState = None
    ) -> tuple[Array, np.ndarray]:
        """Draw rows from the model. Returns them, grouped by component, and their components.

        A `random_state` given here takes the place of the estimator's.
        """
        model = self.model_
        rng = seeded(self.random_state if random_state is None else random_state)
        m, d, k = model.loadings.shape
        shares = model.weights / model.weights.sum()
        check_memory(32 * d * whole_number("n_samples", n_samples, 1), f"n_samples = {n_samples}")
        counts = rng.multinomial(n_samples, shares)
        parts = [
            model.means[w] + rng.normal(size=(n, k)) @ model.loadings[w].T
            for w, n in enumerate(counts)
        ]
        labels = np.repeat(np.arange(m), counts)
        noise = rng.normal(size=(n_samples, d)) * np.sqrt(with_noise(model, False).noise)[labels]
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded_estimator(state, PARAMETERS))

    def _size(self) -> Size:
        """Return the size of the model that it holds, which may have been assigned."""
        m, _, k = (model := self.model_).loadings.shape
        if model.noise.ndim == 2:
            return Size(m, k, Shared.NOTHING)
        same = self.shared_loadings and (model.loadings == model.loadings[0]).all()
        return Size(m, k, Shared.LOADINGS if same else Shared.NOISE)

    def _read(self, X: Any) -> Data:
        """Check a table to be fitted, and record its columns."""
        return with_floor(checked_table(self, X, reset=True), self.noise_floor, self._labels)

    def _names(self, X: Any) -> list[Any]:
        """Return the labels of the columns of X, or else those of the fit, or else numbers."""
        fitted = getattr(self, "feature_names_in_", range(self.means_.shape[1]))
        return column_labels(X) or self._labels or list(fitted)

    def _evaluated(self, X: Any) -> tuple[np.ndarray, Posterior]:
        """Return the rows of X, and what the model says of each."""
        model, rows = self.model_, checked_table(self, X, reset=False)
        with np.errstate(all="ignore"):
            result = posterior(rows, model)
        if (lost := np.flatnonzero(~np.isfinite(result.log_density))).size:
            raise ValueError(f"Row {lost[0]} of X holds infinity, or is too far from the model.")
        return rows, result

    def _checked_size(self, data: Data) -> Size:
        """Check the parameters, and return the size that they ask for."""
        m = whole_number("n_components", self.n_components, 1)
        k, d = whole_number("n_factors", self.n_factors, 0), len(data.centre)
        noise, loadings = (switch(x, getattr(self, x)) for x in ("shared_noise", "shared_loadings"))
        n_init, _ = (whole_number(x, getattr(self, x), 1) for x in ("n_init", "max_iter"))
        non_negative("tol", self.tol)
        check_jobs(self.n_jobs)
        if data.n_rows < m:
            raise ValueError(f"X has {data.n_rows} rows, fewer than n_components = {m}.")
        if k > d:
            raise ValueError(f"n_factors = {k} is more than X's {d} features; lower n_factors.")
        (shared,) = Shared.among([noise], [loadings])
        if self.algorithm not in ("search", "plain"):
            raise ValueError(f'algorithm must be "search" or "plain"; got {self.algorithm!r}.')
        if isinstance(self.schedule, Schedule):
            if self.algorithm == "search" and not ends_at_em(self.schedule):
                raise ValueError("schedule must end at gamma = 0, beta = 1 and gamma_w = 0.")
        elif str(self.schedule) not in ("auto", "None"):
            raise ValueError(f'schedule must be a Schedule, None or "auto"; got {self.schedule!r}.')
        check_memory(n_init * (4000 + 16 * m * d * (k + 3)), f"n_init = {n_init}, at this size,")
        return Size(m, k, shared)

    def _given_start(self, data: Data, X: Any, size: Size, rng: np.random.Generator) -> MFA | None:
        start, shape = self.start, (size.m, len(data.centre), size.k)
        if start is None:
            return None
        if not isinstance(start, MFA):
            return from_labels(data, class_numbers(start, X, len(data.rows), size.m), size, rng)
        if start.loadings.shape != shape:
            raise ValueError(f"start must have loadings of shape (m, d, k) = {shape}.")
        if start.noise.ndim == 2 and size.shared_noise:
            raise ValueError("start has a noise for each component; set shared_noise=False.")
        if size.shared_loadings and (start.loadings != start.loadings[0]).any():
            return of_size(size, start.weights, start.means, start.loadings, start.noise, rng)
        return with_noise(start, size.shared_noise)

    def _options(self) -> Options:
        """Return the settings of its search."""
        schedule = self.schedule if isinstance(self.schedule, Schedule) else None
        n_init, max_iter, tol = int(self.n_init), int(self.max_iter), float(self.tol)
        return Options(n_init, schedule, self.schedule == "auto", max_iter, tol, self.n_jobs)

    def _search(self, data: Data, size: Size, start: MFA | None, rng: np.random.Generator) -> None:
        options = self._options()
        with progress_bar(None, "run", self.progress) as tick:
            if start:
                trials = [Trial(size, start)]
                (end,) = climb(data, trials, options.max_iter, options.schedule, options.tol)
                fit, ends = end.finished(data, options.max_iter), [end]
                tick(1)
            else:
                pool = search_size(data, size, options, rng, tick)
                fit, ends = pool.best[size], pool.descendants(size)
                fit = fit._replace(model=in_standard_form(fit.model))
        self._conclude(data, fit, ends)

    def _fit_plain(
        self, data: Data, size: Size, start: MFA | None, rng: np.random.Generator
    ) -> None:
        sample = sample_of(data, size, rng, fitted=None) or data
        starts = [start] if start else Starts(sample, rng).draw(size, int(self.n_init))
        schedule = Schedule.linear() if isinstance(self.schedule, str) else self.schedule
        plan = Plan(schedule or Schedule(), max_iter=int(self.max_iter), tol=float(self.tol))
        runs = run_all(
            data, starts, plan._replace(update=update_for(size, em)), self.n_jobs, self.progress
        )
        ends = [
            Trial(size, x.model, s).ended(data, x.model, x.log_likelihood, x.n_iter)
            for s, x in enumerate(runs)
        ]
        fit = min(ends, key=Trial.rank).finished(data, plan.max_iter)
        if (reason := runs[fit.origin].stop_reason) in ("saddle", "overflow"):  # as the run saw
            fit = fit._replace(stop_reason=reason)
        elif fit.stop_reason in ("converged", "saddle") and not ends_at_em(plan.schedule):
            fit = fit._replace(stop_reason="not_annealed")
        self._conclude(data, fit, ends)

    def _conclude(self, data: Data, fit: Trial, ends: list[Trial]) -> None:
        """Set the fitted attributes, and give the warnings. `ends` holds a fit from each start."""
        if not np.isfinite(fit.log_likelihood):
            raise ValueError("start is so far from X that it overflows; give it the units of X.")
        warn_about(data, fit, ends, self._labels)
        self._adopt(fit.model, fit.log_likelihood, fit.n_iter, fit.stop_reason)
        self.start_log_likelihoods_ = np.array([x.log_likelihood for x in ends])

    def _adopt(self, model: MFA, log_likelihood: float, n_iter: int, stop_reason: str) -> None:
        """Hold a fit, and warn unless it has converged."""
        self.model_, self.log_likelihood_ = model, log_likelihood
        self.n_iter_, self.converged_ = n_iter, stop_reason == "converged"
        self.start_log_likelihoods_ = np.array([log_likelihood])
        if not self.converged_:
            warn("not converged", stop_reason)
