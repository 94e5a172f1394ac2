"""The progress bar of a long run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer

import tqdm

from dqaem._checks import switch

DELAY = 3.0  # seconds before a bar that was not asked for appears


@contextmanager
def progress_bar(total: int, unit: str, shown: bool | None) -> Iterator[tqdm.tqdm]:
    """Show a bar at once, or never. With `shown=None`, show it after a delay, in a terminal."""
    options = {"total": total, "unit": unit, "unit_scale": total > 9999, "miniters": 0}
    if switch("progress", shown):
        with warnings.catch_warnings(action="ignore", category=tqdm.TqdmWarning):  # no ipywidgets
            from tqdm.auto import tqdm as widget_or_text
        bar = widget_or_text(**options)
    else:
        bar = tqdm.tqdm(disable=None if shown is None else True, delay=DELAY, **options)
    # A bar is drawn only when it is updated, and a worker may be silent for minutes.
    reminder = Timer(1.1 * DELAY, bar.update, [0])
    if not bar.disable:
        reminder.start()
    try:
        yield bar
    finally:
        reminder.cancel()
        bar.close()
