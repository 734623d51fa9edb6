"""The receiver's side of one process: frames to ordinary observations, and reports on them."""

from collections.abc import Callable

import numpy as np

from harqcomb.combining.linear_feedback.estimate import Estimate
from harqcomb.combining.linear_feedback.noisy import Drift, best_gamma
from harqcomb.harq.grant import Transmission
from harqcomb.harq.history import History
from harqcomb.harq.reports.outputs import OutputFormat
from harqcomb.harq.reports.report import Report, ReportFormat
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Floats, Integers, Mask

# From (blocks, streams) flags to those blocks' posterior LLRs: (count, coded bits), as sent.
Posteriors = Callable[[Mask], Floats]


def chosen_gamma(settings: Settings) -> float:
    if settings.gamma is not None:
        return settings.gamma
    snr = 10 ** (settings.snr / 10) * settings.tx * settings.rx / settings.rank
    return best_gamma(snr, settings.feedback_noise, settings.rounds)


class Reporter:
    """Makes one process's reports. Call `undo`, decode its result, and then call `report`.

    rng: for the noise of analogue feedback, which only a simulation has.
    """

    def __init__(self, form: ReportFormat, rng: np.random.Generator | None = None) -> None:
        self._format, settings, layout = form, form.settings, form.layout
        self._shaping, self._history = form.plain, History(layout.shape)
        self._report: Report | None = None
        self._transmission: Transmission | None = None
        self._estimate = self._drift = None
        gamma, noise = chosen_gamma(settings), settings.feedback_noise
        # With gamma = 0 the estimate never moves, and there is nothing to tell.
        if form.outputs and gamma:
            self._estimate = Estimate(layout.vectors, layout.layers, gamma, noise)
            if noise and rng:
                self._drift = Drift(*layout.grid, noise, rng)
        self._picks = np.zeros((*layout.shape, layout.length), bool)

    def can_follow(self, transmission: Transmission) -> bool:
        """Whether a frame can have been built on the last report."""
        last, again = self._transmission, transmission.rounds > 0
        if last is None or self._report is None:
            return False
        follows = (last.keys == transmission.keys) & (last.rounds + 1 == transmission.rounds)
        return bool(follows[again].all())

    def undo(self, transmission: Transmission, seen: Observation, informed: bool) -> Observation:
        """informed: the frame was built on the last report."""
        form, report = self._format, self._report if informed else None
        self._shaping = (
            form.shaping(report, self._shaping, transmission.rounds) if report else form.plain
        )
        self._transmission, self._report = transmission, None
        self._seen = seen = self._shaping.undo(seen, transmission.rounds)
        if self._drift:
            code = self._shaping.code
            coded = code.coded[0] if code else np.zeros(form.layout.grid[1], bool)
            return self._drift.whiten(seen, coded)
        return seen

    def report(self, failed: Mask, posteriors: Posteriors, state: bytes) -> bytes:
        """failed: (blocks, streams). state: from `StateFormat.pack`, if the link precodes.

        Gives nothing if there is nothing to tell.
        """
        form = self._format
        assert self._transmission
        going_on = failed & (self._transmission.rounds < form.settings.rounds - 1)
        told = heard = b""
        if form.outputs and self._estimate and going_on.any():
            told, heard = self._outputs(form.outputs, going_on, posteriors)
        elif form.outputs and state:
            told = heard = form.outputs.nothing
        # Reading its own bytes gives this end exactly the numbers that the other will have.
        self._report = form.read(told + state) if told or state else None
        return heard + state

    def _outputs(self, form: OutputFormat, blocks: Mask, llrs: Posteriors) -> tuple[bytes, bytes]:
        """As told, and as heard through the feedback noise."""
        assert self._transmission and self._estimate
        earlier, rounds = self._history.earlier(self._transmission), self._transmission.rounds
        self._history.record(self._transmission, earlier)
        changes = self._format.layout.changes(earlier, rounds)
        moves, covariance = self._estimate.update(changes, self._seen)
        if self._shaping.code:
            moves -= self._shaping.code.estimates
        picks = self._pick(blocks & (earlier < 0), form.chosen, llrs) if form.partial else None
        noisy = moves + self._drift.disturb(self._estimate.gain) if self._drift else None
        told = form.pack(blocks, picks, moves, covariance)
        return told, told if noisy is None else form.pack(blocks, picks, noisy, covariance)

    def _pick(self, new: Mask, count: int, posteriors: Posteriors) -> Mask:
        """Once for each block, the vectors that hold its least reliable bits (section V-B)."""
        if new.any():
            picks = np.zeros((new.sum(), self._format.layout.length), bool)
            np.put_along_axis(picks, self._ranked(posteriors(new))[:, :count], True, axis=1)
            self._picks[new] = picks
        return self._picks

    def _ranked(self, llrs: Floats) -> Integers:
        layout = self._format.layout
        sizes = np.abs(llrs).reshape(len(llrs), -1, layout.length, layout.bits_per_symbol)
        least = np.ascontiguousarray(np.moveaxis(sizes, 3, 0)).min(axis=(0, 2))
        return np.argsort(least, axis=1, kind="stable")
