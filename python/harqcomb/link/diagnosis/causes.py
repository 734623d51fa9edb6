"""The diagnosis: which tests to make, and what to conclude from them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from harqcomb.coding.codes import link_code
from harqcomb.harq.layout import coded_bits
from harqcomb.link.diagnosis import raw_samples
from harqcomb.link.diagnosis.antennas import faulty_antennas
from harqcomb.link.diagnosis.description import Stored, clarity, reread
from harqcomb.link.diagnosis.finding import Finding, decibels, hertz
from harqcomb.link.diagnosis.intruders import strangers, survey
from harqcomb.link.diagnosis.monitor import Monitor
from harqcomb.link.diagnosis.numerology import differing, other_waveform, sending_antennas
from harqcomb.link.diagnosis.preambles import (
    Preamble,
    find_preambles,
    find_stretched,
    without_peaks,
)
from harqcomb.settings import Settings
from harqcomb.simd import Complex
from harqcomb.waveform.sync.format import BLOCK, HEAD_SAMPLES

_GUARD_BAND = 39.5 / BLOCK  # on either side of the signal, in cycles a sample
_CLOCK_LIMIT = 100e-6  # twice what the receiver follows
_NOTABLE_DB = 1.0  # between SNR and SINR
_UNEVEN_DB = 6.0  # the most between them that distortion makes
# Above Shannon's SNR, fading and detection may need this much, and surely need that.
_AT_MOST_DB, _AT_LEAST_DB = 11.0, 3.0
_HEADER_DB, _FADE_DB = -6.0, 7.0  # what a header needs, and how much more in fading
_REMEDY = "Raise the SNR or rounds, or use a lower modulation or code rate."


def diagnose(
    monitor: Monitor,
    counters: Mapping[str, Any],
    *,
    failed: bool = False,
    mismatch: str = "",
    stored: Stored | None = None,
) -> list[Finding]:
    """What is wrong with a link, the likeliest cause first. A healthy one gets nothing, at once.

    counters: the receiver's. failed: the link did not do its job, whatever they say.
    mismatch: how the last foreign header differed. stored: the bytes, if it is a recording.
    """
    examination = _Examination(monitor, counters, failed)
    findings = list(_foreign_frames(counters, mismatch))
    if findings and not examination.readings:
        differences = examination.other_body()
        # A header's code field depends on the waveform.
        return differences + findings * all(f.figures["setting"] != "waveform" for f in differences)
    antennas = list(
        faulty_antennas(monitor.channels(), examination.settings.rank, limping=examination.limping)
    )
    if not (examination.limping or examination.disturbed):
        return findings + antennas
    return findings + examination.examine(antennas, stored)


def _foreign_frames(counters: Mapping[str, Any], mismatch: str) -> Iterator[Finding]:
    foreign, detected = counters["frames_foreign"], counters["frames_detected"]
    if 2 * foreign > detected - counters["header_errors"]:
        text = f"{foreign} of {detected} frames are of a link with other settings: {mismatch}."
        yield Finding("foreign-frames", text, {"frames": foreign})


def _shannon_db(settings: Settings) -> float:
    """The SNR below which all rounds together cannot carry a packet."""
    bits = 1.0
    if not settings.adapt:
        bits = settings.bits_per_symbol * link_code(settings).k / coded_bits(settings)
    return decibels((2 ** (bits * max(settings.rank / settings.rx, 1)) - 1) / settings.rounds)


class _Examination:
    """One diagnosis.

    losing: packets or frames are lost. limping: that, or many need a second round.
    disturbed: the receiver has measured interference.
    """

    def __init__(self, monitor: Monitor, counters: Mapping[str, Any], failed: bool) -> None:
        self.settings, self.readings = monitor.settings, monitor.readings()
        self._monitor, self._counters = monitor, counters
        self.losing = (
            failed
            or counters["packets_dropped"] > 0.05 * counters["packets_delivered"]
            or counters["header_errors"] > 0.1 * counters["frames_detected"]
        )
        self.limping = self.losing or counters["crc_errors"] > 0.1 * counters["transmissions"]
        self._loss = float(np.mean([each.snr - each.sinr for each in self.readings] or [0]))
        self.disturbed = self._loss > _NOTABLE_DB

    def examine(self, antennas: list[Finding], stored: Stored | None) -> list[Finding]:
        snapshot = self._monitor.snapshot()
        if snapshot.samples.shape[1] < HEAD_SAMPLES:
            count = snapshot.samples.shape[1]
            text = f"{self._opening()}That is too few to hold one."
            return [Finding("no-samples", text, {"samples": count})]
        samples, broken = raw_samples.usable(snapshot.samples)
        if (
            not broken
            and raw_samples.power(samples).mean() <= 1e-10 * abs(snapshot.samples).max() ** 2
        ):
            text = f"{self._opening()}They are silent: every one has the same value."
            return [Finding("silence", text, {})]
        quiet = without_peaks(samples)
        preambles = find_preambles(quiet)
        if self.losing and (wrong := self._misread(samples, preambles, stored, snapshot.first)):
            return wrong
        found = list(raw_samples.real_valued(samples))
        if broken > 0.001:
            text = f"{broken:.1%} of the samples are not numbers, or are absurdly large."
            advice = " The datatype or byte order may be wrong." * bool(stored)
            found.append(Finding("not-numbers", text + advice, {"share": round(broken, 4)}))
        if found:
            return found
        found = list(raw_samples.clipping(snapshot.samples))
        if not preambles:
            return found + antennas + self._without_preambles(samples, found + antennas)
        if self.losing and (other := self._other_sender(quiet, preambles)):
            return other + found
        return self._on_the_air(samples, preambles, found + antennas, snapshot.sinr)

    def other_body(self) -> list[Finding]:
        """How the waveform differs behind headers that are sound, but foreign."""
        samples = self._monitor.snapshot().samples
        if samples.shape[1] < HEAD_SAMPLES:
            return []
        quiet, settings = without_peaks(raw_samples.usable(samples)[0]), self.settings
        preambles = find_preambles(quiet)
        return list(other_waveform(quiet, preambles, settings, settings.tx)) if preambles else []

    def _opening(self) -> str:
        counters = self._counters
        if not counters["frames_detected"]:
            return f"no frame was detected in {counters['samples']} samples. "
        if not self.readings:
            return f"the header failed in all {counters['frames_detected']} frames. "
        return "frames are no longer heard. "

    def _misread(
        self, samples: Complex, preambles: list[Preamble], stored: Stored | None, first: int
    ) -> list[Finding]:
        """Whether the samples would be clear at another rate, or from the bytes read otherwise."""
        if self.readings and np.median([each.sinr for each in self.readings]) > 15:
            return []
        stretch, stretched = 1.0, preambles
        if preambles:
            stretch = float(np.median([each.stretch() for each in preambles]))
            error = 100e-6 / (min(clarity(preambles), 100) * len(preambles)) ** 0.5
            if abs(stretch - 1) < _CLOCK_LIMIT + 3 * error:
                stretch = 1.0
        elif not self.readings:
            stretch, stretched = find_stretched(samples)
        other = reread(stored, first) if stored else None
        if other and stretched:
            if stretch < 0.9:
                # One channel looks much like two at half the rate, but with aliases.
                ours, theirs = (max(p.match for p in each) for each in (stretched, other.preambles))
                better = theirs > 1.2 * ours
            elif other.same_type and stretch != 1:
                # Two channels look much like one at twice the rate, but half their power is lost.
                ours, theirs = (
                    float(np.median([each.powers()[0] for each in found]))
                    for found in (stretched, other.preambles)
                )
                better = theirs > 1.2 * ours
            else:
                better = clarity(other.preambles) > 1.5 * clarity(stretched)
            other = other if better else None
        if other:
            return [other.finding]
        if stretch == 1 or not stretched:
            return []
        rate = self.settings.sample_rate
        theirs = float(f"{rate / stretch:.5g}")
        text = (
            f"the ends differ in sample-rate: the sender's is {theirs / 1e6:.4g} MS/s, and this "
            f"end's is {rate / 1e6:g} MS/s ({abs(stretch - 1):.2%} apart)."
        )
        if stored:
            text += f" Or the recording's rate is {stretch:.4g} times what was given."
        figures = {"setting": "sample-rate", "sender": theirs, "receiver": rate}
        return [Finding("setting", text, figures)]

    def _without_preambles(self, samples: Complex, known: list[Finding]) -> list[Finding]:
        seen, rate = strangers(samples), self.settings.sample_rate
        kind, opening = "interferer", "there is an interferer"
        if not self.readings:
            kind = "foreign-signal"
            opening = f"{self._opening()}They hold no preamble, but a foreign signal"
        found = [each.finding(kind, opening, rate, seen.noise, "floor") for each in seen.intruders]
        if found or not self.losing:
            return found
        if self.readings and (weak := self._weak(self._snr(), explained=bool(known))):
            return weak
        each = raw_samples.levels_dbfs(samples)
        text = (
            f"{self._opening()}There is only what looks like noise, at "
            f"{' and '.join(f'{level:.0f}' for level in each)} dBFS. The sender is off, on another "
            "frequency, or below the noise."
        )
        return [Finding("no-signal", text, {"levels_dbfs": each})]

    def _other_sender(self, samples: Complex, preambles: list[Preamble]) -> list[Finding]:
        """How the signal differs from the one that this receiver is set up for."""
        settings, found, tx = self.settings, [], self.settings.tx
        if preambles[0].mirrored and not self.readings:
            text = (
                "the spectrum is mirrored: I and Q are swapped, or one of them is inverted. "
                "Conjugate the samples."
            )
            found, samples = [Finding("mirrored", text, {})], samples.conj()
        if not self.readings and clarity(preambles) > 0.5:
            tx = sending_antennas(preambles) or tx
            if tx != settings.tx:
                found.append(differing("antennas", f"{tx}x{settings.rx}", settings.antennas))
        found += other_waveform(samples, preambles, settings, tx)
        cfo = float(np.median([each.cfo for each in preambles]))
        unheard = not (self.readings or found) and clarity(preambles) > 1 and abs(cfo) > 4 / BLOCK
        if abs(cfo) > _GUARD_BAND or unheard:
            offset, guard = cfo * settings.sample_rate, _GUARD_BAND * settings.sample_rate
            text = (
                f"the carrier is {offset:+.0f} Hz off, and the guard band is {hertz(guard)}. "
                "Retune one end by that much, or give both one reference."
            )
            found.append(Finding("offset", text, {"offset_hz": round(offset)}))
        return found

    def _snr(self) -> float:
        return float(np.median([each.snr for each in self.readings]))

    def _on_the_air(
        self, samples: Complex, preambles: list[Preamble], found: list[Finding], sinr: float
    ) -> list[Finding]:
        """The ends agree, so what is left is interference, noise and distortion.

        sinr: the lowest of the frames that were heard in these samples.
        """
        seen, rate = survey(samples, preambles), self.settings.sample_rate
        opening = "there is an interferer"
        others = [
            f.finding("interferer", opening, rate, seen.signal, "signal") for f in seen.intruders
        ]
        # The preambles' is the SNR of noise alone. The frames' also has all that bends the signal.
        snr = decibels(seen.signal / self.settings.tx / seen.noise / (1 - 2 * _GUARD_BAND))
        # A signal's own distortion is not quite white, so some of it passes for interference.
        foreign = self.disturbed and (self._loss > _UNEVEN_DB or self._snr() > snr - _UNEVEN_DB)
        if foreign and not others and not any(f.kind == "clipping" for f in found):
            text = f"{opening} at no one frequency, and it costs {self._loss:.0f} dB of SNR."
            others = [Finding("interferer", text, {"loss_db": round(self._loss, 1)})]
        found = found + others
        if not self.losing:
            return found
        outdated = bool(self.readings) and math.inf > sinr > self._snr() + 3
        if outdated or (self.readings and not self.disturbed and self._snr() > snr - 3):
            snr = self._snr()
        found += self._weak(snr, explained=bool(found))
        enough = min(snr - 3, _shannon_db(self.settings) + _AT_MOST_DB)
        if found or not (self.readings and self._counters["crc_errors"]) or self._snr() > enough:
            return found
        text = (
            f"the signal is {snr:.0f} dB above the noise, but is distorted to an SNR of "
            f"{self._snr():.0f} dB. Look for a channel too fast or too long for the waveform, "
            "phase noise, I/Q imbalance, an overdriven amplifier, or bursts that are cut short."
        )
        return [Finding("distortion", text, {"snr_db": snr, "distorted_db": round(self._snr(), 1)})]

    def _weak(self, snr: float, *, explained: bool) -> list[Finding]:
        """explained: something else is wrong, so noise is blamed only if it alone would do."""
        counters = self._counters
        needed = _HEADER_DB + (0 if explained else _FADE_DB)
        if counters["crc_errors"]:
            margin = _AT_LEAST_DB if explained else _AT_MOST_DB
            needed = max(needed, _shannon_db(self.settings) + margin)
        if snr >= needed:
            return []
        text = f"the link is too weak: the SNR is {snr:.1f} dB"
        if counters["crc_errors"]:
            text += (
                f", and {counters['crc_errors']} of {counters['transmissions']} packet "
                f"transmissions failed the CRC. {_REMEDY}"
            )
        else:
            text += f", and {'frames are missed' if self.readings else self._opening()[:-2]}."
        return [Finding("weak", text, {"snr_db": round(snr, 1)})]
