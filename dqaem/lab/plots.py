"""The book's look, and the drawings that several chapters share."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dqaem._checks import Array
from dqaem.lab.report import Estimate, rate
from dqaem.model import MFA, covariances
from dqaem.result import Fit

# The paper's red, blue and green, in shades and dashes that colour-blind readers can separate.
STYLE: dict[str, dict[str, Any]] = {
    "EM": {"color": "#d1432b", "linestyle": "--"},
    "DQAEM": {"color": "#0060a8", "linestyle": "-"},
    "thermal": {"color": "#b36b00", "linestyle": (0, (4, 1, 1, 1, 1, 1))},
    "inflation": {"color": "#000000", "linestyle": (0, (1, 1.5))},
    "twin": {"color": "#8e4fa8", "linestyle": "-."},
    "no nudge": {"color": "#555555", "linestyle": ":"},
    "restarts": {"color": "#555555", "linestyle": "-", "linewidth": 1},
    "truth": {"color": "#009e73", "linestyle": ":"},
}
GREY = "#555555"

# What the book changes in seaborn's theme.
RC: dict[str, Any] = {
    "figure.dpi": 240,  # twice the width at which the site shows a figure
    "font.size": 10.5,
    "axes.labelsize": 10.5,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": 10.5,
    "patch.edgecolor": "black",  # seaborn's white would hide an arrow or an empty circle
    "patch.force_edgecolor": False,
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
}


def panels(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> Any:
    """Return the axes of a new figure in the book's style, in a grid. `height` is in inches."""
    return _figure(height).subplots(rows, columns, **options)


def mosaic(layout: Any, height: float, **options: Any) -> dict[str, Axes]:
    """Return the axes of a new figure by their names in a layout such as "ab;cc"."""
    return _figure(height).subplot_mosaic(layout, **options)


def halves(height: float, **options: Any) -> Any:
    """Return the upper and lower parts of a new figure, whose margins need not line up."""
    return _figure(height).subfigures(2, **options)


def _figure(height: float) -> Figure:
    """Begin a figure that is narrow enough to read on a phone."""
    sns.set_theme(style="ticks", palette="colorblind", font="DejaVu Sans", rc=RC)
    return plt.figure(figsize=(5, height), layout="constrained")


def clusters(ax: Axes, Y: Array, means: Array, title: str = "", size: float = 1) -> None:
    """Draw the rows and their true means, in their first two columns, with marks of this size."""
    plane = np.eye(2, Y.shape[1])
    rows, centres = plane @ Y.T, plane @ means.T
    ax.scatter(rows[0], rows[1], s=7 * size, color="#aaaaaa", linewidths=0)
    cross = {"marker": "+", "color": STYLE["truth"]["color"], "linewidths": 2.5 * size**0.5}
    ax.scatter(centres[0], centres[1], s=110 * size, **cross)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # or a long ellipse would shrink the rows
    ax.set(xlabel="X", ylabel="Y", title=title, aspect="equal")


def classes(ax: Axes, Y: Array, labels: np.ndarray) -> None:
    """Draw centred rows on their first two principal axes, with a mark for each true class."""
    axes = np.linalg.svd(Y, full_matrices=False).Vh[:2]
    places = Y @ (axes.T * np.sign(axes[:, 0]))  # or another machine could mirror the picture
    marks = cycle(zip("o^sv", ["#009e73", "#333333", "#e69f00", "#8e4fa8"], strict=True))
    for each, (marker, shade) in zip(np.unique(labels), marks, strict=False):
        x, y = places[labels == each].T
        ax.scatter(x, y, s=9, marker=marker, color=shade, linewidths=0)
    ax.set(xticks=[], yticks=[], xlabel="main axis")


def ellipses(
    ax: Axes, model: MFA, method: str, plane: Array | None = None, size: float = 1
) -> None:
    """Draw the means and ellipses of 2 deviations, in the first two columns or a `plane` (2, d)."""
    plane = np.eye(2, model.means.shape[1]) if plane is None else plane
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = 2 * np.array([np.cos(angles), np.sin(angles)])
    centres = model.means @ plane.T
    shapes = plane @ covariances(model) @ plane.T + 1e-12 * np.eye(2)  # one column has no height
    line: dict[str, Any] = {"linewidth": 1.5 * size} | STYLE[method]
    for centre, root in zip(centres, np.linalg.cholesky(shapes), strict=True):
        ax.plot(*(centre[:, None] + root @ circle), **line)
    ax.scatter(centres[:, 0], centres[:, 1], s=28 * size**2, color=colour(method), zorder=3)


def energies(ax: Axes, fits: Mapping[str, Sequence[Fit]], best: float, **line: Any) -> None:
    """Draw each method's negative free energies, and the best log likelihood of any run."""
    for method, runs in fits.items():
        for result in runs:
            (drawn,) = ax.plot(-result.free_energy, **STYLE[method], **line)
        drawn.set_label(method)
    ax.axhline(best, color="black", linestyle=":", linewidth=1.5, label="the best run")
    ax.set(xlabel="step", ylabel="log likelihood")
    ax.margins(x=0)


def one_start(ax: Axes, fits: Mapping[str, Fit], best: float, title: str) -> None:
    """Draw the `energies` of one run of each method, whose first steps are off the scale."""
    energies(ax, {method: [result] for method, result in fits.items()}, best)
    settled = min(-result.free_energy[result.n_iter // 25] for result in fits.values())
    depth = max(20, 1.2 * (best - settled))
    ax.set(title=title, ylim=(best - depth, best + depth / 10))
    ax.figure.legend(loc="outside upper right", ncols=3, frameon=False, columnspacing=1.2)


def mean_paths(ax: Axes, fits: Mapping[str, Fit], means: Array, title: str) -> None:
    """Draw the X coordinates of each method's means, and those of the true `means`."""
    for method, result in fits.items():
        assert result.path is not None
        ax.plot(result.path.means[..., 0], **STYLE[method])
    for x in means[:, 0]:
        ax.axhline(x, **STYLE["truth"], linewidth=2)
    ax.set(xlabel="step", ylabel="X of each mean", title=title)
    ax.margins(x=0, y=0.1)


def colour(name: str) -> str:
    """Return the colour of the method with which a name begins, or else grey."""
    method = name.split(",")[0]
    return STYLE[method]["color"] if method in STYLE else GREY


def curve(ax: Axes, outcomes: Mapping[float, np.ndarray], method: str) -> None:
    """Draw a method's rate of success at each value of a setting, with its interval."""
    settings = sorted(outcomes)
    values, low, high = 100 * np.transpose([rate(outcomes[x]) for x in settings])
    ax.plot(settings, values, marker="o", markersize=5, label=method, **STYLE[method])
    ax.vlines(settings, low, high, color=colour(method))


def estimates(ax: Axes, shares: Mapping[str, Estimate]) -> None:
    """Draw a labelled row for each method's rate or lead, in per cent, with its interval."""
    values, low, high = 100 * np.transpose(list(shares.values()))
    rows, colours = range(len(shares)), [colour(name) for name in shares]
    ax.scatter(values, rows, s=36, c=colours, zorder=3)
    ax.hlines(rows, low, high, colors=colours, linewidth=1.8)
    ax.set_yticks(rows, list(shares))
    ax.set(xlim=(-4, 104), ylim=(len(shares) - 0.5, -0.5), xlabel="success (%)")
    ax.grid(axis="y", color="#eeeeee")


def rates(ax: Axes, outcomes: Mapping[str, np.ndarray]) -> None:
    """Draw the `estimates` of methods from their independent trials."""
    estimates(ax, {name: rate(trials) for name, trials in outcomes.items()})


def label(ax: Axes, x: float, y: float, text: str, method: str = "", **options: Any) -> None:
    """Name a curve where it lies, in the colour of its method, or else in grey."""
    ax.text(x, y, text, color=colour(method), **options)
