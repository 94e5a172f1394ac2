"""The interactive figure: runs computed here, and replayed by `player.html`."""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from dqaem._api import fit_many
from dqaem._checks import Array
from dqaem._lab.plots import covariance_roots
from dqaem._model import MFA
from dqaem._schedule import Schedule, setting_at
from dqaem.experiments import TRUE_MEANS, on_target

STEPS = [*range(20), *range(20, 60, 2), *range(60, 200, 5), *range(200, 501, 10)]


class Film(NamedTuple):
    """The runs from S starts under one schedule, with a frame for each of the F `STEPS`."""

    gammas: list[float]  # (F,)
    means: Array  # (S, F, 3, 2)
    loadings: Array  # (S, F, 3, 2)
    roots: Array  # (S, F, 3, 3): the lower triangle of each covariance's Cholesky factor
    likelihoods: Array  # (S, F)
    hits: np.ndarray  # (S, F): whether the means are on target


def film(Y: Array, starts: Sequence[MFA], gamma: float) -> Film:
    """Fit from each start, lowering Γ in a straight line from `gamma`. Zero gives EM."""
    schedule = Schedule.linear(gamma)
    runs = []
    for result in fit_many(Y, starts, schedule, max_iter=STEPS[-1], tol=0, keep_path=True):
        assert result.path is not None
        runs.append([result.path[t] for t in STEPS])
    means = np.array([[x.means for x in run] for run in runs])
    roots = np.array([[covariance_roots(x, np.eye(2)) for x in run] for run in runs])
    return Film(
        [round(setting_at(schedule, t).gamma, 4) for t in STEPS],
        means,
        np.array([[x.loadings[..., 0] for x in run] for run in runs]),
        roots[..., [0, 1, 1], [0, 0, 1]],
        np.array([[x.log_likelihood for x in fit_many(Y, run, max_iter=0)] for run in runs]),
        on_target(means),
    )


def player(Y: Array, films: Mapping[float, Film], gamma: float, start: int) -> str:
    """Return self-contained HTML that opens at the last step of this `gamma` and `start`.

    The keys of `films` are the first values of Γ, and include 0 for EM.
    """
    best = max(each.likelihoods.max() for each in films.values())
    gammas = sorted(films)
    content = {
        "steps": STEPS,
        "points": _hundredths(Y),
        "truth": _hundredths(TRUE_MEANS),
        "films": [_packed(films[each], best) for each in gammas],
        "opening": {"gamma": gammas.index(gamma), "start": start},
    }
    page = files(__package__).joinpath("player.html").read_text(encoding="utf-8")
    return page.replace("CONTENT", json.dumps(content, separators=(",", ":")))


def _packed(runs: Film, best: float) -> dict[str, object]:
    return {
        "gammas": runs.gammas,
        "shapes": _hundredths(np.concatenate([runs.means, runs.loadings, runs.roots], axis=-1)),
        "shortfalls": _hundredths(best - runs.likelihoods),
        "hits": runs.hits.astype(int).tolist(),
    }


def _hundredths(values: Array) -> object:
    """Round, to keep the page small and its text the same on every machine."""
    return np.rint(100 * values).astype(int).tolist()
