"""What it takes to open the pickles of earlier releases."""

import sys
from importlib import import_module
from typing import Any

import numpy as np

from dqaem.model import MFA

# A pickle names each class by the module in which its release had it.
MOVED = {
    "dqaem._model": "dqaem.model",
    "dqaem._result": "dqaem.result",
    "dqaem._schedule": "dqaem.schedule",
}

# For each class, the attributes that an earlier release lacked, with the values that it implied.
ADDED: dict[str, dict[str, Any]] = {
    "Schedule": {"nudge": 0.0},
    "MixtureOfFactorAnalyzers": {"noise_floor": 0, "shared_noise": True, "shared_loadings": False},
    "Selection": {"_models": None, "_endings": None},
    "row": {"shared_loadings": False},  # of a selection's table
}


def alias_moved_modules() -> None:
    """Let pickle find each class under its old address."""
    sys.modules.update({old: import_module(new) for old, new in MOVED.items()})


def upgraded(kind: str, state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored object's attributes, as this release has them."""
    return state | {name: value for name, value in ADDED[kind].items() if name not in state}


class Unfinished(MFA):
    """In 0.4 to 0.6, the `start` of an estimator that was taken from a selection."""

    def __init__(self, model: MFA, log_likelihood: float) -> None:
        vars(self).update(vars(model))


def upgraded_estimator(state: dict[str, Any], parameters: tuple[str, ...]) -> dict[str, Any]:
    """Return a stored estimator's attributes. One from a selection now searches afresh."""
    since_0_7, state = "shared_loadings" in state, upgraded("MixtureOfFactorAnalyzers", state)
    if since_0_7:
        return state
    state.pop("_n_features_out", None)
    if "model_" in state:  # 0.1 kept a second copy of the parameters
        state |= dict(zip(parameters, vars(state.pop("model_")).values(), strict=True))
    start, marked = state["start"], state.pop("_start_is_final", False)
    unmoved = isinstance(start, MFA) and state.get("n_iter_") == 0  # as 0.3 left such a start
    if isinstance(start, Unfinished) or (
        unmoved and not marked and np.array_equal(start.means, state["means_"])
    ):
        state["start"] = None
    return state
