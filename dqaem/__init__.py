"""Mixtures of factor analysers, fitted by EM and by deterministic quantum annealing EM.

The paper's method is in `algorithm`, its annealing in `schedule`, and its experiment in
`experiments`. The book's API reference lists the public names.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dqaem._pickles import alias_moved_modules
from dqaem.critical import critical_gamma
from dqaem.fitting import fit, fit_many, free_energy, log_likelihood, responsibilities, step
from dqaem.grid import quantum_posterior
from dqaem.model import MFA
from dqaem.result import Fit
from dqaem.schedule import Schedule
from dqaem.starts import random_starts
from dqaem.variants import variance_inflation

if TYPE_CHECKING:
    from dqaem import experiments as experiments
    from dqaem._estimator.mixture import MixtureOfFactorAnalyzers
    from dqaem._estimator.selection import select_model
else:

    def __getattr__(name: str) -> object:
        if name == "experiments":  # `python -m` warns of a module that is already imported
            return import_module("dqaem.experiments")
        # scikit-learn takes a second to import, which every joblib worker would pay.
        modules = {"MixtureOfFactorAnalyzers": "mixture", "select_model": "selection"}
        if name not in modules:
            raise AttributeError(f"module 'dqaem' has no attribute {name!r}")
        return getattr(import_module(f"dqaem._estimator.{modules[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "experiments"})


alias_moved_modules()

__version__ = "0.8.0"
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
    "random_starts",
    "responsibilities",
    "select_model",
    "step",
    "variance_inflation",
]
