"""Numbers for the book's prose and tables, with 95 % intervals."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from IPython.display import Markdown, display
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from dqaem.schedule import Schedule


class Estimate(NamedTuple):
    """A `value`, and its 95 % interval from `low` to `high`."""

    value: float
    low: float
    high: float

    def text(self, digits: int = 0, scale: float = 1, unit: str = "") -> str:
        """Write it as "value unit (low to high)", or as the value alone if it has no interval."""
        value, low, high = (number(scale * x, digits) for x in self)
        if not np.isfinite([self.low, self.high]).all():
            return f"{value}{unit}"
        return f"{value}{unit} ({low} to {high})"

    def half(self, digits: int = 0) -> str:
        """Write it as "value ± half the interval's width", which fits a narrow column."""
        return f"{number(self.value, digits)} ± {number((self.high - self.low) / 2, digits)}"

    def percent(self, digits: int = 0) -> str:
        """Write a share in per cent."""
        return self.text(digits, 100, "\N{NO-BREAK SPACE}%")

    def points(self) -> str:
        """Write a difference of two shares in percentage points."""
        unit = "point" if number(abs(100 * self.value)) == "1" else "points"
        return self.text(0, 100, "\N{NO-BREAK SPACE}" + unit)


def number(value: float, digits: int = 0) -> str:
    """Round, with a true minus sign and no negative zero."""
    return f"{value:z.{digits}f}".replace("-", "−")


def rate(outcomes: ArrayLike) -> Estimate:
    """Return the share of independent trials that are true, with Wilson's interval."""
    trials = np.asarray(outcomes)
    share, pull = float(trials.mean()), ndtri(0.975) ** 2 / trials.size
    centre, half = share + pull / 2, np.sqrt(pull * (share * (1 - share) + pull / 4))
    return Estimate(share, *np.clip([centre - half, centre + half] / (1 + pull), 0, 1))


def mean(values: ArrayLike, limits: tuple[float, float] = (-np.inf, np.inf)) -> Estimate:
    """Return the mean of independent values that lie within `limits`, with Student's interval.

    Values that are all alike would give it no width. We then allow for as large a share of
    unseen values, at either limit, as Wilson's interval allows for what has never happened.
    """
    sample = np.asarray(values, dtype=float)
    n, centre = len(sample), sample.mean()
    if np.allclose(sample, centre, rtol=1e-12, atol=1e-12):
        unseen = rate(np.zeros(n, bool)).high
        return Estimate(centre, *centre + unseen * (np.array(limits) - centre))
    half = stdtrit(n - 1, 0.975) * sample.std(ddof=1) / np.sqrt(n)
    return Estimate(centre, *np.clip([centre - half, centre + half], *limits))


def gain(first: ArrayLike, second: ArrayLike) -> Estimate:
    """Return how far one rate exceeds another, from paired outcomes or paired rates.

    The pairs must be independent of one another, so give one rate for each sample of data. The
    `Estimate` has Student's interval for the mean of their differences.
    """
    return mean(np.asarray(first, float) - np.asarray(second, float), limits=(-1, 1))


def method(schedule: Schedule) -> str:
    """Name the method of a schedule that a reader may have changed."""
    return "thermal" if schedule.beta.min() < 1 and not schedule.gamma.any() else "DQAEM"


@contextmanager
def claims() -> Iterator[None]:
    """Explain a failure of a notebook's last cell, which holds the run to the book's text."""
    try:
        yield
    except Exception as error:
        raise AssertionError(
            "This run does not support the page's text, at the check that is shown above. Change "
            "the text and that check together. To experiment, download the page from the built "
            "site, since a download has no checks."
        ) from error


def quote(**texts: object) -> None:
    """Hand values to the prose, which quotes them with ``{glue:text}``."""
    try:
        from myst_nb import glue
    except ImportError:  # outside the book there is no prose to fill in
        return
    for key, text in texts.items():
        glue(key, str(text), display=False)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Show a table."""
    lines = [header, ["---"] * len(header), *rows]
    display(Markdown("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)))
