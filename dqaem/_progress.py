"""The progress bar of a long run."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from threading import RLock, Timer
from typing import Any

import tqdm

from dqaem._checks import switch

DELAY = 3.0  # seconds before a bar that was not asked for appears
Tick = Callable[[int], object]  # is told how much more has been done


@contextmanager
def progress_bar(total: int | None, unit: str, shown: bool | None) -> Iterator[Tick]:
    """Show a bar at once, or never. With `shown=None`, show it after a delay, in a terminal.

    With no `total` it only counts.
    """
    if shown is not None and switch("progress", shown) and sys.stderr is not None:
        with warnings.catch_warnings(action="ignore", category=tqdm.TqdmWarning):  # no ipywidgets
            from tqdm.auto import tqdm as widget_or_text
        with closing(_bar(widget_or_text, total, unit, delay=0)) as bar:
            yield bar.update
    elif shown is None and _in_terminal():
        with closing(_bar(tqdm.tqdm, total, unit, DELAY)) as bar:
            # A bar is drawn only when it is updated, and a worker may be silent for minutes.
            reminder = Timer(1.1 * DELAY, bar.update, [0])
            reminder.start()
            try:
                yield bar.update
            finally:
                reminder.cancel()
                reminder.join()
    else:
        yield lambda _: None


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # it is None, as under pythonw, or no file, or closed
        return False


def _bar(kind: Any, total: int | None, unit: str, delay: float) -> tqdm.tqdm:
    """Make a bar of this kind that leaves nothing behind, and rounds its percentage down."""

    class Bar(kind):
        monitor_interval = 0  # the monitor is a thread that never ends

        @property
        def format_dict(self) -> dict[str, Any]:
            return super().format_dict | {"percent": 100 * self.n // (total or 1)}

    Bar.set_lock(RLock())  # tqdm's own lock would fix how multiprocessing starts its processes
    return Bar(
        total=total,
        unit=unit,
        unit_scale=(total or 0) > 9999,
        bar_format="{percent:3}%|{bar}{r_bar}" if total else "{unit}s: {n_fmt} [{elapsed}]",
        miniters=0,
        delay=delay,
    )
