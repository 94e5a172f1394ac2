"""What it takes to open the pickles of earlier releases."""

import sys
from importlib import import_module
from typing import Any

# A pickle names each class by the module in which its release had it.
MOVED = {
    "dqaem._model": "dqaem.model",
    "dqaem._result": "dqaem.result",
    "dqaem._schedule": "dqaem.schedule",
}

# For each class, the attributes that an earlier release lacked, with the values that it implied.
ADDED: dict[str, dict[str, Any]] = {
    "Schedule": {"nudge": 0.0},
    "MixtureOfFactorAnalyzers": {"noise_floor": 0, "shared_noise": True},
}


def alias_moved_modules() -> None:
    """Let pickle find each class under its old address."""
    sys.modules.update({old: import_module(new) for old, new in MOVED.items()})


def upgraded(kind: str, state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored object's attributes, as this release has them."""
    return ADDED[kind] | state
