"""The book's look, and the drawings that several chapters share."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dqaem._checks import Array
from dqaem._lab.report import Estimate
from dqaem._model import MFA, covariances
from dqaem._result import Fit
from dqaem.experiments import TRUE_MEANS

# The paper's red, blue and green, in shades and dashes that colour-blind readers can separate.
STYLE: dict[str, dict[str, Any]] = {
    "EM": {"color": "#d1432b", "linestyle": "--"},
    "DQAEM": {"color": "#0060a8", "linestyle": "-"},
    "PX-EM": {"color": "#b36b00", "linestyle": (0, (1, 1))},
    "ridge": {"color": "#8e4fa8", "linestyle": "-."},
    "truth": {"color": "#009e73", "linestyle": ":"},
}
GREY = "#555555"

# seaborn's look, from matplotlib's copy of it: importing seaborn adds a second to a notebook.
THEME: list[Any] = [
    "seaborn-v0_8-ticks",
    "seaborn-v0_8-colorblind",
    {
        "figure.dpi": 130,
        "font.family": "DejaVu Sans",
        "font.size": 12,
        "axes.titlesize": 12,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.fontsize": 11,
        "xtick.labelsize": 11,
        "ytick.labelsize": 11,
    },
]


def panels(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> Any:
    """Return the axes of a new figure, in a grid."""
    return _figure(height).subplots(rows, columns, **options)


def mosaic(layout: str, height: float, **options: Any) -> dict[str, Axes]:
    """Return the axes of a new figure by their letters in a layout such as "ab;cc"."""
    return _figure(height).subplot_mosaic(layout, **options)


def _figure(height: float) -> Figure:
    """Begin a figure that is narrow enough to read on a phone."""
    plt.style.use(THEME)
    return plt.figure(figsize=(6.2, height), layout="constrained")


def mixture(ax: Axes, Y: Array, model: MFA | None, method: str = "EM", title: str = "") -> None:
    """Draw the paper's data and true means, and a model's means and ellipses of 2 deviations."""
    ax.scatter(Y[:, 0], Y[:, 1], s=7, color="#aaaaaa", linewidths=0)
    x, y = TRUE_MEANS.T
    ax.scatter(x, y, s=110, marker="+", color=STYLE["truth"]["color"], linewidths=2.5)
    if model is not None:
        ellipses(ax, model, method, np.eye(2))
    ax.set(xlim=(-2.2, 2.2), ylim=(-1.15, 1.15), aspect="equal")
    ax.set(xlabel="X", ylabel="Y", title=title)


def ellipses(ax: Axes, model: MFA, method: str, plane: Array) -> None:
    """Draw the means and ellipses of 2 deviations, projected on the rows of `plane` (2, d)."""
    angles = np.linspace(0, 2 * np.pi, 100)
    circle, centres = 2 * np.array([np.cos(angles), np.sin(angles)]), model.means @ plane.T
    for centre, root in zip(centres, covariance_roots(model, plane), strict=True):
        ax.plot(*(centre[:, None] + root @ circle), **STYLE[method])
    ax.scatter(centres[:, 0], centres[:, 1], s=28, color=STYLE[method]["color"], zorder=3)


def covariance_roots(model: MFA, plane: Array) -> np.ndarray:
    """Return the Cholesky factors, shape (m, 2, 2), of the covariances projected on `plane`."""
    return np.linalg.cholesky(plane @ covariances(model) @ plane.T)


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


def grouped(ax: Axes, groups: Sequence[str], series: Mapping[str, Sequence[Estimate]]) -> None:
    """Draw a row for each group, with one dot and bar for each series, and a legend above."""
    offsets = 0.22 * (np.arange(len(series)) - (len(series) - 1) / 2)
    for (name, estimates), offset, marker in zip(series.items(), offsets, "os^", strict=False):
        values, lows, highs = np.array(estimates).T
        rows, colour = np.arange(len(groups)) + offset, colour_of(name)
        ax.hlines(rows, lows, highs, colors=colour, linewidth=2)
        ax.scatter(values, rows, color=colour, marker=marker, zorder=3, label=name)
    ax.set_yticks(range(len(groups)), groups)
    ax.set_ylim(len(groups) - 0.5, -0.5)
    ax.grid(axis="x", color="#e5e5e5")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, handletextpad=0, columnspacing=1)


def label(ax: Axes, x: float, y: float, text: str, method: str = "", **options: Any) -> None:
    """Name a curve where it lies, in the colour of its method."""
    ax.text(x, y, text, color=colour_of(method), fontsize=11, **options)


def colour_of(label: str) -> str:
    """Return a method's colour if the label begins with its name, and otherwise grey."""
    return STYLE.get(label.split(",")[0], {}).get("color", GREY)
