"""Mixtures of factor analysers, fitted by EM and by deterministic quantum annealing EM.

The names in ``__all__``, here and in ``dqaem.experiments``, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dqaem._api import critical_gamma, fit, fit_many, free_energy, log_likelihood, step
from dqaem._grid import quantum_posterior
from dqaem._model import MFA
from dqaem._result import Fit
from dqaem._schedule import Schedule

if TYPE_CHECKING:
    from dqaem._estimator.mixture import MixtureOfFactorAnalyzers
    from dqaem._estimator.selection import select_model
else:

    def __getattr__(name: str) -> object:
        # scikit-learn takes a second to import, which every joblib worker would pay.
        modules = {"MixtureOfFactorAnalyzers": "mixture", "select_model": "selection"}
        if name not in modules:
            raise AttributeError(f"module 'dqaem' has no attribute {name!r}")
        return getattr(import_module(f"dqaem._estimator.{modules[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = "0.6.0"
__all__ = [
    "MFA",
    "Fit",
    "MixtureOfFactorAnalyzers",
    "Schedule",
    "critical_gamma",
    "fit",
    "fit_many",
    "free_energy",
    "log_likelihood",
    "quantum_posterior",
    "select_model",
    "step",
]
