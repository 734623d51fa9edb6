"""A sweep's progress and time left, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from harqcomb.sim.stopping import Stop
from harqcomb.sim.sweep import Point, seconds_left

_REDRAW_SECONDS = 0.25
_LOG_SECONDS = 10.0  # between lines, where there is no terminal to redraw


@contextmanager
def show_progress(points: list[Point], stop: Stop, title: str) -> Iterator[Callable[[], None]]:
    """Gives a function to call when the points have changed."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    start = shown = time.monotonic()
    resumed = sum(point.seconds for point in points)
    columns = (TextColumn("{task.description}", markup=False), BarColumn())
    bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
    task = bar.add_task(f"{title}: starting", total=1)

    def update() -> None:
        nonlocal shown
        if time.monotonic() - shown < (_REDRAW_SECONDS if live else _LOG_SECONDS):
            return
        shown, worked = time.monotonic(), sum(point.seconds for point in points) - resumed
        left = seconds_left(points, stop)
        if left is None or worked <= 0:
            return
        finished = sum(point.progress(stop) >= 1 for point in points)
        packets = sum(point.tally.packets for point in points)
        wait = timedelta(seconds=round(min(left * (shown - start) / worked, 1e9)))
        text = f"{title}: {finished} of {len(points)} points, {packets:,} packets, {wait} left"
        if live:
            bar.update(task, description=text, completed=worked / (worked + left), refresh=True)
        else:
            console.print(text, markup=False, highlight=False, soft_wrap=True)

    if live:
        bar.start()
    try:
        yield update
    finally:
        if live:
            bar.stop()
