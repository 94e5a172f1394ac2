"""The book's look, and the drawings that several chapters share."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes

from dqaem._checks import Array
from dqaem._lab.report import Estimate
from dqaem._model import MFA
from dqaem._result import Fit
from dqaem.experiments import TRUE_MEANS

# The paper's red, blue and green, in shades and dashes that colour-blind readers can separate.
STYLE: dict[str, dict[str, Any]] = {
    "EM": {"color": "#d1432b", "linestyle": "--"},
    "DQAEM": {"color": "#0060a8", "linestyle": "-"},
    "truth": {"color": "#009e73", "linestyle": ":"},
}
GREY = "#555555"


def panels(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> Any:
    """Return the axes of a new figure, narrow enough to read on a phone."""
    sns.set_theme(
        style="ticks",
        palette="colorblind",
        font="DejaVu Sans",
        rc={
            "figure.dpi": 130,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlelocation": "left",
            "legend.frameon": False,
        },
    )
    return plt.subplots(rows, columns, figsize=(6.2, height), layout="constrained", **options)[1]


def mixture(ax: Axes, Y: Array, model: MFA | None, method: str = "EM", title: str = "") -> None:
    """Draw the paper's data and true means, and a model's means and ellipses of 2 deviations."""
    ax.scatter(Y[:, 0], Y[:, 1], s=7, color="#aaaaaa", linewidths=0)
    x, y = TRUE_MEANS.T
    ax.scatter(x, y, s=110, marker="+", color=STYLE["truth"]["color"], linewidths=2.5)
    if model is not None:
        angles = np.linspace(0, 2 * np.pi, 100)
        circle = 2 * np.array([np.cos(angles), np.sin(angles)])
        for centre, root in zip(model.means, covariance_roots(model), strict=True):
            ax.plot(*(centre[:, None] + root @ circle), **STYLE[method])
        x, y = model.means.T
        ax.scatter(x, y, s=28, color=STYLE[method]["color"], zorder=3)
    ax.set(xlim=(-2.2, 2.2), ylim=(-1.15, 1.15), aspect="equal")
    ax.set(xlabel="X", ylabel="Y", title=title)


def covariance_roots(model: MFA) -> np.ndarray:
    """Return the Cholesky factors, shape (m, d, d), of the components' covariances."""
    return np.linalg.cholesky(model.loadings @ model.loadings.swapaxes(1, 2) + np.diag(model.noise))


def energies(
    ax: Axes, em: Sequence[Fit], dqaem: Sequence[Fit], best: float, title: str, **line: Any
) -> None:
    """Draw EM's log likelihoods and DQAEM's negative free energies, from step 1."""
    for method, fits in (("EM", em), ("DQAEM", dqaem)):
        curves = -np.array([result.free_energy[1:] for result in fits]).T
        lines = ax.plot(np.arange(1, len(curves) + 1), curves, **STYLE[method], **line)
        lines[0].set_label(f"{method}: " + ("log likelihood" if method == "EM" else "−F"))
    ax.axhline(best, **STYLE["truth"], linewidth=2, label="best log likelihood")
    ax.set(xlabel="step", ylabel="nats", title=title)
    ax.legend(loc="lower right")


def mean_paths(ax: Axes, fits: dict[str, Fit], title: str) -> None:
    """Draw the X coordinates of each method's means, and the true values."""
    for method, result in fits.items():
        assert result.path is not None
        ax.plot(result.path.means[..., 0], **STYLE[method])[0].set_label(method)
    for x in TRUE_MEANS[:, 0]:
        ax.axhline(x, **STYLE["truth"], linewidth=2)
    ax.set(xlabel="step", ylabel="X of each mean", title=title, ylim=(-1.3, 1.3))


def intervals(
    ax: Axes,
    labels: Sequence[str],
    estimates: Sequence[Estimate],
    colours: Sequence[str],
    scale: float = 1,
) -> None:
    """Draw one labelled row for each estimate: a dot, and a bar for its interval."""
    values, lows, highs = scale * np.array(estimates).T
    rows = np.arange(len(labels))
    ax.hlines(rows, lows, highs, colors=colours, linewidth=2)
    ax.scatter(values, rows, color=colours, zorder=3, clip_on=False)
    ax.set_yticks(rows, labels)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.grid(axis="x", color="#e5e5e5")


def colour_of(label: str) -> str:
    """Return EM's or DQAEM's colour if the label begins with that name, and otherwise grey."""
    return STYLE.get(label.split(",")[0], {}).get("color", GREY)
