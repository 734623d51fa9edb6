"""What an experiment is given to work with."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from harqcomb.settings.link import keywords
from harqcomb.settings.radio import read_preset
from harqcomb.sim.batch import Batch, run_batch
from harqcomb.sim.plotting import STYLE, Style, add_legend, save_figure
from harqcomb.sim.results import Results
from harqcomb.sim.simulate import LazyWorkers, check_receivers, run_study, snr_values
from harqcomb.sim.stopping import Stop
from harqcomb.sim.study import Study

T = TypeVar("T")


class Lab:
    """Runs one paper's sweeps, and keeps their results and figures in a folder.

    A sweep resumes from its file, so an interrupted run goes on where it stopped.

    channels: the user's own, as values of the setting `channel`.
    """

    def __init__(
        self,
        folder: Path,
        full: bool,
        pool: LazyWorkers,
        overwrite: bool,
        channels: Sequence[str] = (),
    ) -> None:
        self.channels = channels
        self._folder, self._full, self._pool, self._overwrite = folder, full, pool, overwrite
        self._started: set[str] = set()
        self.figures: list[Path] = []
        folder.mkdir(parents=True, exist_ok=True)

    def size(self, quick: T, full: T) -> T:
        return full if self._full else quick

    def sweep(
        self,
        name: str,
        snr: Any,
        compare: Mapping[str, Mapping[str, Any]],
        *,
        preset: str | None = None,
        packets: int,
        errors: int | None = None,
        batch: Batch = run_batch,
        **settings: Any,
    ) -> Results:
        """As `simulate`. A second sweep of the same name adds to the first.

        batch: for an experiment that forces a pattern of retransmissions.
        """
        base = keywords(read_preset(preset)) if preset else {}
        receivers = check_receivers(base | settings, compare)
        overwrite = self._overwrite and name not in self._started
        self._started.add(name)
        study = Study(receivers, self._folder / f"{name}.json", overwrite, batch)
        stop = Stop.given(packets, errors, None)
        return run_study(study, list(receivers), snr_values(snr), stop, self._pool, name)

    @contextmanager
    def figure(
        self,
        name: str,
        rows: int,
        columns: int,
        legend: Mapping[str, Style],
        legend_columns: int = 3,
    ) -> Iterator[np.ndarray]:
        """Gives a (rows, columns) array of axes, and then saves them as PNG and PDF."""
        with rc_context(STYLE):
            figure = Figure(figsize=(max(4.0 * columns, 5), 2.9 * rows + 0.7), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False)
            add_legend(figure, legend, legend_columns)
        for suffix in ("pdf", "png"):
            save_figure(figure, self._folder / f"{name}.{suffix}")
        self.figures.append(self._folder / f"{name}.png")
