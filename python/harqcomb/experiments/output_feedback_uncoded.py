"""Figs. 2, 3 and 5 of the channel-output feedback paper, and what old channel state costs."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from scipy.special import j0, ndtr

from harqcomb.channel.emulator import Emulator
from harqcomb.combining.linear_feedback.mixing import Mixing
from harqcomb.combining.linear_feedback.noisy import best_gamma, combined_snr
from harqcomb.combining.linear_feedback.precoding import beams, best_beams, codebooks
from harqcomb.experiments.claims import ALIKE, Claim, decibels, within
from harqcomb.experiments.lab import Lab
from harqcomb.harq.grant import NO_ROUND, Frame, Grant
from harqcomb.harq.reports.fields import Reader
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings
from harqcomb.sim.plotting import label_axes, style, variant_entries
from harqcomb.simd import Floats

_RHO, _NOISE, _ROUNDS = 3.0, 0.25, 4
_BOOKS = {
    "perfect state": None,
    "Grassmannian, 3 bits": ("grassmannian", 3),
    "random, 3 bits": ("random", 3),
    "Grassmannian, 2 bits": ("grassmannian", 2),
    "random, 2 bits": ("random", 2),
}
_RATES, _MOST_ROUNDS = (0.5, 0.9), 40
_AGES = (1, 2, 4, 8, 16, 32)  # in frames


def _db(values: Floats) -> Floats:
    return 10 * np.log10(values)


def _label(axes: Axes, across: str, up: str, title: str) -> None:
    label_axes(axes, up, title)
    axes.set_xlabel(across)


def _fading(lab: Lab) -> Floats:
    return _RHO * np.random.default_rng(0).exponential(size=(_ROUNDS, lab.size(50_000, 10**6)))


def choice_of_gamma(lab: Lab) -> Iterator[Claim]:
    gammas, snrs = np.geomspace(1e-4, 1, 81), _fading(lab)
    curves = {
        "AWGN": _db(combined_snr(np.full(_ROUNDS, _RHO), gammas, _NOISE)[-1]),
        "block fading": _db(np.array([combined_snr(snrs, g, _NOISE)[-1].mean() for g in gammas])),
    }
    legend = {name: style(index) | {"markevery": 5} for index, name in enumerate(curves)}
    with lab.figure("fig2", 1, 1, legend) as grid:
        for name, curve in curves.items():
            grid[0, 0].semilogx(gammas, curve, **legend[name])
        _label(grid[0, 0], "gamma", "Mean combined SNR (dB)", "rho = 3, noise 0.25, 4 rounds")
        grid[0, 0].xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    steady, faded = (curve.argmax() for curve in curves.values())
    loss = curves["block fading"][faded] - curves["block fading"][steady]
    text = f"{gammas[steady]:.3f} and {gammas[faded]:.3f}; the first loses {decibels(loss)}"
    claim = "the best gamma without fading is near that with it"
    yield Claim("Fig. 2", claim, text, within(0, 0.1, loss))


def growth_of_snr(lab: Lab) -> Iterator[Claim]:
    snrs, rounds = _fading(lab), np.arange(1, _ROUNDS + 1)

    def tuned(noise: float) -> Floats:
        ends = (combined_snr(snrs[:n], best_gamma(_RHO, noise, n), noise)[-1] for n in rounds)
        return np.array([each.mean() for each in ends])

    curves = {"MRC": combined_snr(snrs, 0, 0).mean(axis=1)}
    curves |= {f"noise {noise:g}": tuned(noise) for noise in (_NOISE, 0.1, 0)}
    curves["noise 0.25, gamma 0.01"] = combined_snr(snrs, 0.01, _NOISE).mean(axis=1)
    curves["noise 0.25, gamma 1"] = combined_snr(snrs, 1, _NOISE).mean(axis=1)
    names = list(curves)
    legend = {name: style(index) for index, name in enumerate(names)}
    with lab.figure("fig3", 1, 2, legend) as grid:
        left, right = grid[0]
        for name in names[:4]:
            left.plot(rounds, _db(curves[name]), **legend[name])
        for name in names[:2] + names[4:]:
            right.plot(rounds, curves[name], **legend[name])
        _label(left, "Rounds", "Mean combined SNR (dB)", "(a) rho = 3, best gamma")
        _label(right, "Rounds", "Mean combined SNR", "(b) fixed gamma")
        for axes in grid[0]:
            axes.set_xticks(rounds)
    gaps = [float(_db(curves[name][-1] / curves["MRC"][-1])) for name in names[1:4]]
    claim = "the gain over MRC grows as the noise falls: 0.25, 0.1, 0"
    yield Claim("Fig. 3a", claim, decibels(*gaps), 0 < gaps[0] < gaps[1] < gaps[2])
    losses = _db(curves[names[1]] / curves[names[4]])[1:].tolist()
    text = f"{decibels(*losses)} behind after 2, 3, 4 rounds"
    yield Claim("Fig. 3b", "gamma = 0.01 is very near the best", text, within(0, ALIKE, *losses))


def _symbol_errors(book: tuple[str, int] | None, draws: int) -> Floats:
    """(rates, rounds) for two antennas at rho = 1: square QAM of 2^(rounds x rate) points, on the
    SNR that perfect feedback gives."""
    capacity = 1 / np.log(2)  # the mean of log2(1 + |h|^2), which is exactly this at rho = 1
    rng, product = np.random.default_rng(0), np.ones(draws)
    errors = np.zeros((len(_RATES), _MOST_ROUNDS))
    for sent in range(_MOST_ROUNDS):
        channel = rng.standard_normal((draws, 1, 4)).view(complex) / np.sqrt(2)
        if book:
            books = codebooks(book[0], 2, book[1])
            channel = channel @ beams(best_beams(channel, books), books) / np.sqrt(2)
        product *= 1 + (abs(channel) ** 2).sum(axis=(1, 2))
        for index, rate in enumerate(_RATES):
            points = 2 ** ((sent + 1) * rate * capacity)
            axis = 2 * (1 - points**-0.5) * ndtr(-np.sqrt(3 * (product - 1) / (points - 1)))
            errors[index, sent] = np.mean(axis * (2 - axis))
    return errors


def beamforming(lab: Lab) -> Iterator[Claim]:
    draws, rounds = lab.size(50_000, 10**6), np.arange(1, _MOST_ROUNDS + 1)
    errors = {name: _symbol_errors(book, draws) for name, book in _BOOKS.items()}
    legend = {name: style(index) for index, name in enumerate(errors)}
    legend |= variant_entries(f"{rate} of capacity" for rate in _RATES)
    with lab.figure("fig5", 1, 1, legend) as grid:
        for index, curves in enumerate(errors.values()):
            for variant, curve in enumerate(curves):
                # Below this, a mean rests on a handful of draws.
                shown = np.where(curve > 3 / draws, curve, np.nan)
                grid[0, 0].semilogy(rounds, shown, **style(index, variant), markevery=3)
        _label(grid[0, 0], "Rounds", "Error probability", "2x1, rho = 0 dB, perfect feedback")
    needed = [int((curves[0] < 0.01).argmax()) + 1 for curves in errors.values()]
    text = (
        f"{needed[0]} rounds with perfect state, {min(needed[1:])} to {max(needed)} with codebooks"
    )
    yield Claim("Fig. 5", "a few rounds reach 1% at half of capacity", text, max(needed) <= 10)
    # Twice the rounds double the exponent of a single exponential, and square that of a double one.
    short, long = -np.log(errors["perfect state"][0, [4, 9]])
    text = f"-ln P is {short:.1f} after 5 rounds and {long:.1f} after 10"
    yield Claim("Fig. 5", "the error falls doubly exponentially", text, bool(long > 3 * short))


def beam_gains(settings: Settings, frames: int) -> Floats:
    """For each of `_AGES`, the power that a precoder fed back so many frames ago delivers, over
    that of a blind one. The channel is estimated from samples."""
    framing = Framing(settings)
    assert framing.reports and framing.reports.state
    waveform, state, finder = framing.waveform, framing.reports.state, SlotFinder(framing)
    emulator = Emulator(settings, reference_power=waveform.reference_power, period=waveform.samples)
    payloads = np.zeros((*framing.transport.shape, framing.transport.payload_size), np.uint8)
    burst = framing.modulate(Frame(Grant(0, 0, 0, (0,), (NO_ROUND,)), payloads))
    precoders: deque[Mixing] = deque(maxlen=max(_AGES))
    ratios = []
    for _ in range(frames):
        for slot in finder.push(emulator.process(burst)):
            seen = slot.observation
            if len(precoders) == precoders.maxlen:
                beamed = (precoders[-age].see_through(seen).channel for age in _AGES)
                ratios.append([np.sum(each**2) for each in (seen.channel, *beamed)])
            precoders.append(state.read(Reader(state.pack(seen))))
    totals = np.sum(ratios, axis=0)
    return np.asarray(totals[1:] / totals[0])


def ageing(lab: Lab) -> Iterator[Claim]:
    dopplers = 10, 100
    legend = {f"{doppler} Hz": style(index) for index, doppler in enumerate(dopplers)}
    legend["1 + J0(2 pi f t)^2"] = theory = {"color": "0.5", "linewidth": 0.8}
    with lab.figure("ageing", 1, 1, legend) as grid:
        for index, doppler in enumerate(dopplers):
            link = Settings(antennas="2x1", precoding="svd", frame_symbols=6, doppler=doppler)
            gains = _db(beam_gains(link, lab.size(1500, 20_000)))
            times = np.array(_AGES) * Framing(link).waveform.samples / link.sample_rate
            fine = np.linspace(0, times[-1], 300)
            grid[0, 0].plot(1e3 * fine, _db(1 + j0(2 * np.pi * doppler * fine) ** 2), **theory)
            grid[0, 0].plot(1e3 * times, gains, **style(index) | {"linestyle": ""})
            trips = ", ".join(f"{1e3 * each:.1f}" for each in times[1::2])
            text = f"{decibels(*gains[1::2])} after {trips} ms"
            claim = f"the 3 dB of a 2x1 beam, as its state ages at {doppler} Hz"
            yield Claim("IV-A, on the air", claim, text, None, "figure")
        _label(grid[0, 0], "Round trip (ms)", "Gain of the beam (dB)", "2x1, veh-a, 10 dB")
