"""How the estimator words and gives its warnings."""

import inspect
import warnings
from collections.abc import Container, Iterable, Mapping

BETWEEN = ("dqaem", "sklearn", "joblib")  # packages whose lines are not the user's own
MOST_LISTED = 10


def warn(warning: str | Warning) -> None:
    """Give a warning that points at the user's own line, however it reached the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def remedies(options: Mapping[str, str], arguments: Container[str]) -> str:
    """Join those of the `options`, each for one argument, whose argument the caller has."""
    return ", or ".join(advice for name, advice in options.items() if name in arguments)


def listed(noun: str, items: Iterable[object], most: float = MOST_LISTED) -> str:
    """Write "row 3", or "rows 3, 5 and 12 more"."""
    names = [str(item) for item in items]
    shown = names[: int(min(most, len(names)))]
    more = f" and {len(names) - len(shown)} more" * (len(names) > len(shown))
    return f"{noun}{'s' * (len(names) > 1)} {', '.join(shown)}{more}"
