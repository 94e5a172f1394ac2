"""A fit, for a person to look at: as a table, and as a picture."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dqaem._checks import Array
from dqaem._engine.posterior import posterior
from dqaem._estimator.clusters import deciding_shares, imputed, is_tied, labels_of, some_rows
from dqaem._estimator.family import variances, with_noise
from dqaem.model import MFA

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SURE = 0.9  # a row whose cluster is less probable is drawn as uncertain
MOST_DRAWN = 1500  # rows of one cluster
FEW_VALUES = 20  # a column with no more, which repeat, is discrete
LEGEND_ROWS = 18


def summary(rows: np.ndarray, model: MFA, columns: Sequence[Any]) -> pd.DataFrame:
    """Tabulate the model by column. See `MixtureOfFactorAnalyzers.summary`."""
    (m, d), labels = model.means.shape, labels_of(rows, model)
    which = some_rows(labels >= 0)
    weights = np.tile(model.weights[:, None], d)
    means, squares = model.means.copy(), variances(model)
    for j, column in enumerate(rows.T):
        if _is_discrete(column[which], labels[which]):
            cells = pd.Series(column, dtype=float).groupby(labels)
            counts = cells.count().reindex(range(m), fill_value=0).to_numpy()
            weights[:, j], held = counts / counts.sum(), np.flatnonzero(counts)
            means[held, j], squares[held, j] = cells.mean()[held], cells.var(ddof=0)[held]
    offsets = means - means[weights.argmax(axis=0), range(d)]  # so that a constant has exactly none
    between = (weights * (offsets - (weights * offsets).sum(axis=0)) ** 2).sum(axis=0)
    parts = [
        np.tile(np.bincount(labels[labels >= 0], minlength=m)[:, None], d),
        means,
        np.sqrt(squares),
        between / np.maximum(between + (weights * squares).sum(axis=0), 1e-300),
        deciding_shares(rows[which], model),
    ]
    index: list[tuple[str, int | str]]
    index = [(name, w) for name in ("size", "mean", "spread") for w in range(m)]
    index += [("between", "all"), ("decides", "all")]
    names = pd.MultiIndex.from_tuples(index, names=["statistic", "cluster"])
    return pd.DataFrame(np.vstack(parts), index=names, columns=pd.Index(columns))


def _is_discrete(column: np.ndarray, labels: np.ndarray) -> bool:
    cells = column[~np.isnan(column)]
    few = 0 < len(np.unique(cells)) <= min(FEW_VALUES, len(cells) / 2)
    return few or is_tied(column, labels)


def plot(rows: np.ndarray, model: MFA, names: Sequence[Any], ax: "Axes | None") -> "Axes":
    """Draw the rows and the components. See `MixtureOfFactorAnalyzers.plot`."""
    labels, m = labels_of(rows, model), len(model.weights)
    which = np.concatenate([some_rows(labels == w, MOST_DRAWN) for w in range(m)])
    if not which.size:
        raise ValueError("Every row of X is wholly missing; give at least one that has a cell.")
    ax, rows, model = _axes(ax), rows[which], with_noise(model, shared=False)
    if len(names) == 1:
        rows, model, names = *_with_jitter(rows, model), [*names, "random jitter"]
    centred = imputed(rows, model) - model.weights @ model.means
    plane, likest = _oriented(_best_plane(model), centred, ~np.isnan(rows))
    points, turn = centred @ plane, np.linspace(0, 2 * np.pi, 100)
    unsure = posterior(rows, model).responsibilities.max(axis=1) < SURE
    for w, (mean, loadings, noise) in enumerate(
        zip(model.means, model.loadings, model.noise, strict=True)
    ):
        own, label = points[labels[which] == w], f"cluster {w}: {np.sum(labels == w):,} rows"
        marker, doubted = "os^DvP*"[w % 7], own[unsure[labels[which] == w]]
        ax.plot(*own.T, marker, c=f"C{w}", ms=4, alpha=0.8, mew=0, label=label)
        x, y = doubted.T
        ax.scatter(x, y, 16, "white", marker=marker, edgecolors=f"C{w}", lw=0.7, zorder=2.1)
        root = np.linalg.qr(np.vstack([loadings.T @ plane, np.sqrt(noise)[:, None] * plane])).R
        middle = (mean - model.weights @ model.means) @ plane
        ax.plot(*(middle + 2 * np.c_[np.cos(turn), np.sin(turn)] @ root).T, c=f"C{w}", lw=1.5)
    ax.plot([], "o", c="grey", mfc="white", ms=4, mew=0.7, label=f"under {SURE:.0%} sure")
    for axis, name, j in zip((ax.xaxis, ax.yaxis), ("first", "second"), likest, strict=True):
        text = f"{name} axis" if j is None else f"{name} axis, most like {names[j]}"
        axis.set_label_text(text, parse_math=False, usetex=False)
    return _with_legend(ax)


def plot_bics(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw a selection's table. See `Selection.plot`."""
    ax, best = _axes(ax), table.iloc[0]
    table = table.query("not degenerate").assign(excess=table.bic - best.bic)
    one_covariance = table.shared_loadings | (table.n_components == 1)
    for (shared, k), line in table[~table.shared_loadings].groupby(["shared_noise", "n_factors"]):
        if line.n_components.max() > 1:
            style = {"linestyle": "-"} if shared else {"linestyle": "--", "markerfacecolor": "none"}
            label = f"k = {k}, {'shared' if shared else 'own'} noise"
            heights = line.set_index("n_components").excess.sort_index()
            ax.plot(heights, color=f"C{k}", marker="os^Dv"[k % 5], label=label, **style)  # type: ignore[arg-type]
    heights = table[one_covariance].groupby("n_components").excess.min()
    ax.plot(heights, "k*-", label="shared loadings, best k")
    ax.scatter(best.n_components, 0, s=220, facecolors="none", edgecolors="black")
    ax.set_yscale("symlog", linthresh=10, linscale=0.5)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set(
        xlabel="components m", ylabel="BIC above the winner's", ylim=(table.excess.min() - 3, None)
    )
    ax.set_xticks(sorted(set(table.n_components)))
    return _with_legend(ax)


def _axes(ax: object) -> "Axes":
    """Return the user's axes, or those of a new figure."""
    import matplotlib.pyplot as plt

    if ax is None:
        return plt.figure(layout="constrained").subplots()
    if not isinstance(ax, plt.Axes) or ax.name != "rectilinear":
        raise ValueError(
            f"ax must be one ordinary matplotlib Axes, not {type(ax).__name__}; leave it out to "
            "draw on a new figure."
        )
    return ax


def _with_legend(ax: "Axes") -> "Axes":
    """Put the legend beside the axes, where it covers nothing."""
    columns = math.ceil(len(ax.get_legend_handles_labels()[0]) / LEGEND_ROWS)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", ncols=columns)
    if ax.figure.figure.get_layout_engine() is None:  # nothing else will make room for it
        box, inside = ax.get_position(), ax.get_window_extent()
        share = 1 - (legend.get_window_extent().x1 - inside.x1) / inside.width
        ax.set_position(box.shrunk(max(share, 0.25), 1))
        ax.set_in_layout(True)
    return ax


def _best_plane(model: MFA) -> Array:
    """Return Fisher's two discriminants, shape (d, 2), in units of the spread within a cluster.

    Where the means need fewer than two axes, the strongest factors take the rest. All of these
    lie in the span of the means and the loadings, so no d × d matrix is formed.
    """
    root, deviation = np.sqrt(model.weights), np.sqrt(model.weights @ model.noise)[:, None]
    means = (model.means - model.weights @ model.means).T * root / deviation
    loadings = np.hstack([*(model.loadings * root[:, None, None])]) / deviation
    basis = np.linalg.qr(np.hstack([means, loadings, np.eye(len(means), 2)])).Q
    axes, lengths, _ = np.linalg.svd(np.hstack([basis.T @ loadings, np.eye(basis.shape[1])]), False)
    whitening = basis @ axes / lengths  # the pooled covariance within the clusters becomes I
    apart = whitening.T @ means
    spare = 1e-4 * np.diag(np.sqrt(np.log(lengths**2).clip(0) + 0.01))
    return whitening @ np.linalg.svd(np.hstack([apart, spare]), False).U[:, :2] / deviation


def _oriented(plane: Array, rows: Array, seen: np.ndarray) -> tuple[Array, list[int | None]]:
    """Turn each axis to rise with the column that is likest it in these rows, if any varies."""
    cells, signs, likest = np.ma.array(rows, mask=~seen), [], []
    for axis in (rows @ plane).T:
        x, y = (z - z.mean(axis=0) for z in (cells, 0 * cells + axis[:, None]))
        r = (x * y).mean(axis=0) / x.std(axis=0) / y.std(axis=0) * (cells.ptp(axis=0) > 0)
        r = r.filled(0) * np.sqrt(seen.mean(axis=0))  # a few cells can follow an axis by chance
        j = int(np.abs(r).argmax())
        signs.append(-1 if r[j] < 0 else 1)
        likest.append(j if r[j] else None)
    return plane * signs, likest


def _with_jitter(rows: np.ndarray, model: MFA) -> tuple[np.ndarray, MFA]:
    """Give a table of one column a second, of pure noise, to spread its rows over."""
    _, means, loadings, noise = vars(model).values()
    padded = np.c_[means, 0 * means], np.hstack([loadings, 0 * loadings]), np.c_[noise, noise**0]
    return np.c_[rows, np.random.default_rng(0).normal(size=len(rows))], MFA(model.weights, *padded)
