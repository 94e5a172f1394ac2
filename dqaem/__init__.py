"""Mixtures of factor analysers, fitted by EM and by deterministic quantum annealing EM.

The names in ``__all__``, here and in ``dqaem.experiments``, are the public interface.
"""

from dqaem._api import fit, fit_many, free_energy, log_likelihood, step
from dqaem._model import MFA
from dqaem._result import Fit
from dqaem._schedule import Schedule

__all__ = [
    "MFA",
    "Fit",
    "Schedule",
    "fit",
    "fit_many",
    "free_energy",
    "log_likelihood",
    "step",
]
