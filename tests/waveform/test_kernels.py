"""The kernels against their plain NumPy twins."""

import numpy as np
import pytest
from numba import njit

from harqcomb.observation import Observation
from harqcomb.waveform import fourier
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.delays import delay_profile
from harqcomb.waveform.fourier import run_plan
from harqcomb.waveform.ofdm import priors, smoothing, tracking, training
from harqcomb.waveform.ofdm.layout import BodySegment, Grid
from harqcomb.waveform.sync import head, header
from harqcomb.waveform.sync.format import head_formats
from harqcomb.waveform.sync.search import search


@pytest.fixture
def normal():
    rng = np.random.default_rng(5)
    return lambda *shape: (rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype(np.complex64)


def turn(turns):
    return np.exp(2j * np.pi * turns)


def to_planes(values):
    """(tx, slots, rx, width) complex to rows of real and imaginary parts."""
    parts = np.stack([values.real, values.imag], axis=3)
    return np.ascontiguousarray(parts, np.float32).reshape(len(values), -1, values.shape[-1])


def from_planes(planes, rx):
    parts = planes.reshape(len(planes), -1, rx, 2, planes.shape[-1])
    return parts[..., 0, :] + 1j * parts[..., 1, :]


def test_conditioning(normal):
    samples = normal(2, 9000) * np.float32([[3], [0.01]]) + np.complex64(0.5j)
    conditioner, blocks = Conditioner(2), np.zeros((2, 2, 4096), np.complex64)
    conditioner.measure(samples, 5, 8192)
    np.testing.assert_allclose(conditioner.dc, samples[:, 5:8197].mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(conditioner.gain, 1 / samples[:, 5:8197].std(axis=1), rtol=1e-3)
    conditioner.cut(samples, 7, 4100, 0.0043, blocks)
    n = 4100 * np.arange(2)[:, None] + np.arange(4096)
    clean = (samples - conditioner.dc[:, None]) * conditioner.gain[:, None]
    np.testing.assert_allclose(blocks, clean[:, 7 + n] * turn(-0.0043 * n), atol=2e-4)
    with pytest.raises(IndexError):
        conditioner.cut(samples, 900, 4100, 0.0, blocks)


@pytest.mark.parametrize("native", [True, False])
def test_a_kernel_runs_a_transform_directly_or_through_python(normal, monkeypatch, native):
    if not native:
        monkeypatch.setattr(fourier, "_native", lambda _: None)
    transform = fourier.Transform(2, 3, 64)
    transform.source[:] = normal(2, 3, 64)
    njit(nogil=True)(lambda plan: run_plan(plan))(transform.plan)
    np.testing.assert_allclose(transform.result, np.fft.fft(transform.source), atol=1e-4)


def test_search(normal):
    samples, block = normal(2, 8192), normal(2, 512)
    samples[:, 2000:3536] += np.hstack([block, block, -block]) * turn(0.0007 * np.arange(1536))
    steps = samples.reshape(2, -1, 64)
    flat = (steps - steps.mean(axis=2, keepdims=True)).reshape(2, -1)

    def score(start):
        a, b, c = np.split(flat[:, start : start + 1536], 3, axis=1)
        energy = np.sum(abs(a) ** 2 + 2 * abs(b) ** 2 + abs(c) ** 2, axis=1)
        return np.sum(np.sum(b * a.conj() - c * b.conj(), axis=1) / energy)

    best = max(range(512, 6000, 64), key=lambda start: abs(score(start)))
    cfo = np.angle(score(best)) / (2 * np.pi * 512)
    assert search(samples, 512, 8192) == (True, best, pytest.approx(cfo, rel=1e-4))


def test_delay_profile(normal):
    taps = normal(3, 5, 64) * np.float32([1, 0, 7])[:, None, None]
    profile, weights = np.ones(64, np.float32), np.ones(3, np.float32)
    assert delay_profile(taps, profile, weights) == 2
    power = np.sum(abs(taps[::2]) ** 2, axis=1)
    floors = power[:, np.r_[:8, 56:64]].mean(axis=1)
    np.testing.assert_allclose(weights, [1 / floors[0], 0, 1 / floors[1]], rtol=1e-5)
    np.testing.assert_allclose(profile, np.mean(power / floors[:, None], axis=0), rtol=1e-5)


def test_header_combining(normal):
    form, spectra, channel = head_formats(3)[0], normal(2, 7, 512), 8 * normal(2, 3, 512)
    matched = np.zeros((2, 3, 512), np.complex64)
    head._match(spectra, form.weights[0], True, matched)
    folded = np.exp(1j * np.angle(spectra[:, 0] + spectra[:, 1] - spectra[:, 2]))
    np.testing.assert_allclose(matched, folded[:, None] * form.weights[0], atol=1e-4)

    soft, llrs = np.zeros((7, 512), np.complex64), np.zeros((1, 576), np.float32)
    header._combine(spectra, channel, form.weights, soft)
    noise = 512 - np.mean(abs(channel) ** 2, axis=2).sum(axis=1)
    gains = np.einsum("rtk,btk->rbk", channel, form.weights)
    expected = np.einsum("rbk,rbk,r->bk", gains.conj(), spectra, 1 / noise)
    np.testing.assert_allclose(soft, expected, atol=1e-5)

    header._demap(soft, form.slots, 0.02, form.sent, llrs)
    sums = np.zeros(len(form.sent) // 2 + 1, complex)
    np.add.at(sums, form.slots, 8**0.5 * expected * turn(-0.02 * (np.arange(7) - 1))[:, None])
    np.testing.assert_allclose(llrs[0, form.sent], sums[:-1].view(float), atol=1e-4)


def test_align_takes_out_delay_drift_and_phase(normal):
    grid = Grid(512, 64, 2)
    frequencies = (grid.comb * grid.trained / 512).astype(np.float32)
    times, phases = 5760.0 * np.arange(-2, 3), np.array([0, 0.1, 0.45, 0.7, 0.6])
    still = turn(np.angle(normal(2, 1, 2, 224))) * grid.trained[:, None, None]
    moved = phases[:, None] - frequencies[:, None] * (20 + 30e-6 * times)[:, None]
    raw, found = to_planes(still * turn(moved)[:, :, None]), np.zeros(5)
    drift = training.align(raw, np.ones(2, np.float32), 0.0, frequencies, times, 20.0, found)
    assert drift == pytest.approx(30e-6, rel=0.01)
    np.testing.assert_allclose(found, phases, atol=2e-3)
    np.testing.assert_allclose(from_planes(raw, 2), still.repeat(5, axis=1), atol=0.02)

    motion, between = np.zeros((2, 30)), np.linspace(-11_000, 11_000, 30)
    training.extend_to_data(times, phases, 20.0, drift, between, motion)
    np.testing.assert_allclose(motion, [20 + drift * between, np.interp(between, times, phases)])


def test_smoothing_is_the_two_dimensional_wiener_filter(normal):
    grid = Grid(128, 16, 1)
    segment, on, span = BodySegment(grid, 27, 9), grid.trained[0], 12
    teeth, times = grid.comb[0, on], segment.slot_times

    def covariance(carriers, symbols, doppler):
        in_time = np.sinc(2 * doppler / 10 * (symbols[:, None] - times))
        return np.kron(in_time, np.sinc(span / 128 * (carriers[:, None] - teeth)))

    values, vectors = np.linalg.eigh(covariance(teeth, times, 0.18))
    truth = (vectors * abs(values) ** 0.5) @ normal(len(values), 2)
    seen = truth + 0.1 * normal(*truth.shape)
    raw = np.zeros((1, 4, 2, grid.comb.shape[1]), complex)
    raw[0][..., on] = seen.reshape(4, -1, 2).swapaxes(1, 2)

    basis, dopplers = priors.delay_basis(grid, span), priors.doppler_bases(segment)
    work = np.zeros((2, 1, 16, basis.variances.shape[1]), np.float32)
    channel, levels = np.zeros((1, 16, len(grid.carriers)), np.float32), np.zeros((6, 2))
    spread, rank = smoothing.smooth(
        to_planes(raw), len(teeth), 1, basis[:3], tuple(dopplers), work, channel, levels
    )
    doppler = priors.DOPPLERS[spread]
    assert doppler == 0.18
    functions = from_planes(channel, 2)[0, :rank, :, : grid.used]
    estimate = np.einsum("so,ork->rsk", dopplers.synthesis[spread, :, :rank], functions)
    for r in range(2):
        own = covariance(teeth, times, doppler) + 0.01 / levels[0, r] * np.eye(len(seen))
        cross = covariance(grid.carriers[: grid.used], segment.data, doppler)
        wiener = cross @ np.linalg.solve(own, seen[:, r])
        assert np.mean(abs(estimate[r].ravel() - wiener) ** 2) < 1e-5
        assert levels[0, r] == pytest.approx(np.mean(abs(truth[:, r]) ** 2), rel=0.05)
        assert levels[1, r] == pytest.approx(0.011, rel=0.2)


def test_tracking_and_the_observation(normal):
    grid = Grid(512, 64, 3)
    segment, frequencies = BodySegment(grid, 9, 9), (grid.carriers / 512).astype(np.float32)
    functions, course = normal(3, 4, 2, 432), normal(9, 4).real.copy()
    gains = np.einsum("tork,so->skrt", functions[:, :3], course[:, :3])
    symbols = np.concatenate([normal(9, 3, 416), segment.pilots], axis=2)
    motion, wander = np.stack([np.linspace(20, 21, 9), np.linspace(0, 1, 9)]), normal(9).real / 10
    values = np.einsum("skrt,stk->rsk", gains, symbols) + 0.1 * normal(2, 9, 432)
    rotation = turn(frequencies * motion[0, :, None] - (motion[1] + wander)[:, None])
    spectra = np.zeros((2, 11, 512), np.complex64)
    spectra[:, segment.data[:, None], grid.bins] = values / rotation

    model = spectra, segment.data, grid.bins, frequencies, to_planes(functions), course, 3
    noise, expected_phases = np.full(2, 0.01), motion[1] + wander
    tracking.track(*model, motion, segment.pilots, 16, noise, np.zeros((2, 9, 2, 16), np.complex64))
    np.testing.assert_allclose(motion[1], expected_phases, atol=0.01)
    np.testing.assert_allclose(noise, 0.01, rtol=0.25)

    seen, motion[1] = Observation.zeros(9 * 416, 2, 3), expected_phases
    tracking.observe(*model, motion, noise, seen.received, seen.channel)
    received = values[..., :416].reshape(2, -1).T
    expected = Observation.whiten(received, gains[:, :416].reshape(-1, 2, 3), noise)
    np.testing.assert_allclose(seen.received, expected.received, atol=5e-3)
    np.testing.assert_allclose(seen.channel, expected.channel, atol=1e-4)


def test_pick_training(normal):
    grid = Grid(512, 128, 4)
    teeth, slots = grid.comb.shape[1], np.array([0, 5])
    spectra, inverse, taper = normal(2, 7, 512), normal(2, 4, teeth), normal(teeth)
    places = (grid.row * 512 + grid.comb % 512).astype(np.int32)
    raw, tapered = np.zeros((4, 8, teeth), np.float32), np.zeros((2, 8, 256), np.complex64)
    holes = np.array([108, 0, 108, 0])
    training.pick_training(spectra, slots, places, inverse, taper, holes, raw, tapered)
    expected = spectra[:, slots[:, None, None] + grid.row, grid.comb] * inverse
    np.testing.assert_allclose(from_planes(raw, 2), expected.transpose(2, 1, 0, 3), atol=1e-5)
    expected[:, :, ::2, 108] = expected[:, :, ::2, 107:110:2].mean(axis=-1)
    np.testing.assert_allclose(tapered[..., :teeth], expected.reshape(2, 8, -1) * taper, atol=1e-5)
