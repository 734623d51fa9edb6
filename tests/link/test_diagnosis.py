"""Each kind of fault gets its finding, with the right figure, and no other."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from harqcomb.channel import Emulator
from harqcomb.link.diagnosis import Monitor, diagnose
from harqcomb.waveform import make_waveform
from support.lab import SIDE, findings, link, noise, room, sent, tone

RATE = link().sample_rate
CARRIER = {"waveform": "single-carrier", "code": "wimax:576:1/2", "modulation": "qpsk"}


def only(found, kind):
    assert [each["kind"] for each in found] == [kind], found
    return found[0]


def emulated(samples, **changes):
    settings = link(**changes)
    waveform = make_waveform(settings)
    emulator = Emulator(settings, reference_power=waveform.reference_power, period=waveform.samples)
    return emulator.process((samples * 10 ** (-settings.backoff / 20)).astype(np.complex64))


@pytest.mark.parametrize(
    ("ends", "air"),
    [
        ({}, {"channel": "awgn", "snr": 80}),
        ({}, {"channel": "etu", "snr": 30, "doppler": 300, "cfo": 40e3, "clock_offset": 40}),
        ({}, {"channel": "ped-b", "snr": 22, "dc_offset": 1}),
        ({"antennas": "1x2"}, {"channel": "awgn", "snr": 6}),
        ({"antennas": "1x1", "modulation": "qpsk"}, {"snr": 25}),
        ({"antennas": "1x2", "sample_rate": 1e6, "fft_size": 128}, {"snr": 30, "doppler": 50}),
        ({"antennas": "4x4", "modulation": "qpsk"}, {"snr": 25}),
        ({"fft_size": 1024, "allocation": "pusc"}, {"snr": 30}),
        ({"fft_size": 64, "frame_symbols": 100}, {"snr": 30, "channel": "awgn"}),
        (CARRIER, {"snr": 25}),
    ],
    ids=str,
)
def test_a_healthy_link_gets_no_finding_even_when_it_is_examined(ends, air):
    samples = emulated(sent(**ends), **ends, **air)
    assert findings(samples, scale=1, **ends) == []


@pytest.mark.parametrize("snr", [-6, 0, 6])
def test_a_weak_link_is_given_its_snr(snr):
    found = only(findings(room(sent(), snr)), "weak")
    # The link's SNR is that of one of two antennas, on the subcarriers in use.
    assert found["snr_db"] == approx(snr + 10 * np.log10(512 / 432 / 2), abs=1.5)


@pytest.mark.parametrize(
    ("theirs", "ours", "snr"),
    [
        ({"frame_symbols": 13}, {}, 200),
        ({"frame_symbols": 108}, {"frame_symbols": 54}, 25),
        ({"frame_symbols": 7}, {}, 0),
        ({"frame_symbols": 101, "fft_size": 64}, {"frame_symbols": 100, "fft_size": 64}, 25),
        ({"fft_size": 256}, {}, 10),
        ({"fft_size": 2048, "frame_symbols": 4}, {"frame_symbols": 4}, 25),
        ({"prefix": 63}, {}, 25),
        ({"band": "wide"}, {}, 25),
        ({"band": "standard"}, {"band": "wide"}, 5),
        ({"prefix": 128, "frame_symbols": 20}, {}, 15),
        ({"fft_size": 1024, "allocation": "pusc"}, {"fft_size": 1024}, 25),
        (CARRIER, CARRIER | {"waveform": "ofdm"}, 25),
        (CARRIER | {"waveform": "ofdm"}, CARRIER, 25),
        (CARRIER | {"frame_symbols": 40}, CARRIER, 25),
        ({"antennas": "1x2"}, {}, 25),
        ({"antennas": "4x2"}, {}, 10),
    ],
    ids=str,
)
def test_a_setting_that_differs_is_named_with_the_senders_value(theirs, ours, snr):
    found = findings(room(sent(3, **theirs), snr), **ours)
    wanted = {k.replace("_", "-"): v for k, v in theirs.items() if ours.get(k) != v}
    assert {each.get("setting"): each.get("sender") for each in found} == wanted, found


@pytest.mark.parametrize(("up", "down"), [(1, 2), (35, 24), (1001, 1000)])
def test_another_sample_rate_is_measured(up, down):
    samples = signal.resample_poly(room(sent(3)), up, down, axis=1)
    found = only(findings(samples), "setting")
    assert found["setting"] == "sample-rate"
    assert found["sender"] == approx(RATE * down / up, rel=2e-4)


def test_a_sample_rate_that_differs_only_in_name_shows_in_the_training():
    found = only(findings(room(sent(3, sample_rate=2e6))), "setting")
    assert found["setting"] == "sample-rate" and "is under" in found["text"]


@pytest.mark.parametrize("mirror", [np.conj, lambda x: 1j * x.conj()])
def test_a_mirrored_spectrum(mirror):
    samples = room(sent(), 10)
    only(findings(mirror(samples * tone(samples.shape[1], 0.004, 0))), "mirrored")


@pytest.mark.parametrize("offset", [1.5e6, -3.21e6])
def test_an_offset_beyond_the_guard_band_is_given_in_hertz(offset):
    samples = room(sent())
    found = only(findings(samples * tone(samples.shape[1], offset / RATE, 0)), "offset")
    assert found["offset_hz"] == approx(offset, abs=100)


@pytest.mark.parametrize("antenna", [0, 1])
def test_a_dead_antenna_is_named_on_its_side(antenna):
    wires = np.ones((2, 1))
    wires[antenna] = 0
    assert only(findings(room(sent() * wires)), "dead-transmit-antenna")["antenna"] == antenna
    for floor in (-25, -400):
        samples = room(sent()) * wires + noise(sent().shape, floor, 5)
        assert only(findings(samples), "dead-receive-antenna")["antenna"] == antenna


def test_an_antenna_with_less_gain_is_not_dead():
    assert findings(room(sent()) * [[1], [0.02]]) == []


def test_a_splitter_has_rank_one():
    samples = np.outer([1, 0.9j], [0.7, 0.7j]) @ sent() + noise(sent().shape, -25)
    assert only(findings(samples), "rank")["rank"] == 1


def test_clipping_is_found_at_any_level():
    samples = room(sent())
    samples[1] = np.clip(samples[1].real, -0.5, 0.5) + 1j * np.clip(samples[1].imag, -0.5, 0.5)
    found = only(findings(samples), "clipping")
    assert (found["antenna"], found["limit_dbfs"]) == (1, -26)
    assert found["share"] == approx(0.47, abs=0.06)


@pytest.mark.parametrize(("subcarrier", "db"), [(35.5, 0), (68, -12), (-120.2, 20), (240, 10)])
def test_a_tone_is_given_its_frequency_and_level(subcarrier, db):
    samples = room(sent()) + SIDE * tone(sent().shape[1], subcarrier / 512, db)
    found = only(findings(samples), "interferer")
    assert found["frequency_hz"] == approx(subcarrier / 512 * RATE, abs=2e3)
    assert found["level_db"] == approx(db, abs=1.5) and "a tone" in found["text"]


def test_narrow_bursts_are_given_their_band_and_duty():
    length = sent(12).shape[1]
    band = signal.resample_poly(noise((length // 10 + 1,), 5, 3), 10, 1)[:length]
    bursts = band * tone(length, -0.2, 0) * (np.arange(length) % 41_000 > 35_000)
    found = only(findings(room(sent(12)) + SIDE * bursts), "interferer")
    assert found["frequency_hz"] == approx(-0.2 * RATE, abs=1e5)
    assert found["width_hz"] == approx(RATE / 10, rel=0.3)
    assert found["duty"] == approx(0.14, abs=0.04)


def test_a_wide_neighbour_is_told_from_noise_by_its_direction():
    samples = room(sent()) + SIDE * noise(sent().shape[1:], 3, 3)
    found = only(findings(samples), "interferer")
    assert "one direction" in found["text"] and found["level_db"] == approx(3, abs=1.5)


def test_an_iq_image_is_distortion_and_not_weakness():
    ends = {"modulation": "256qam"}
    samples = room(sent(**ends), 45)
    found = only(findings(samples + 0.2 * samples.conj(), **ends), "distortion")
    assert found["distorted_db"] == approx(14, abs=3)


@pytest.mark.parametrize("doppler", [1000, 3000])
def test_a_fast_channel_is_distortion_and_not_weakness(doppler):
    found = only(findings(emulated(sent(), snr=30, doppler=doppler), scale=1), "distortion")
    assert found["snr_db"] == approx(30, abs=3)


@pytest.mark.parametrize(
    ("ends", "air"),
    [({"prefix": 16}, {"channel": "etu"}), ({}, {"phase_noise": 500}), ({}, {"iq_gain": 2})],
    ids=str,
)
def test_no_other_distortion_is_taken_for_an_interferer(ends, air):
    ends = ends | {"modulation": "256qam"}
    only(findings(emulated(sent(**ends), snr=30, **ends, **air), scale=1, **ends), "distortion")


def test_wide_bursts_too_weak_to_locate_are_still_an_interferer():
    length = sent().shape[1]
    bursts = noise((2, length), -3, 3) * (np.arange(length) % 9700 > 7700)
    assert "loss_db" in only(findings(room(sent()) + bursts), "interferer")


def elastic(shapes, **ends):
    """(tx, n) samples of unit power: a burst for each (data symbols, overhead code)."""
    settings, random = link(backoff=0, **ends), np.random.default_rng(0)
    waveform, bursts = make_waveform(settings), []
    for symbols, overhead in shapes:
        turns = random.random((settings.tx, symbols * waveform.vector_step))
        header = random.bytes(random.choice(waveform.header_sizes[1:]))
        bursts.append(waveform.modulate(header, np.exp(2j * np.pi * turns), overhead))
    return np.pad(np.hstack(bursts), ((0, 0), (3000, 3000)))


def examined(samples, **ends):
    """The findings on a link that has failed, though every header that was read is its own."""
    settings, samples = link(**ends), samples.astype(np.complex64)
    monitor, demodulator = Monitor(settings), make_waveform(settings).demodulator()
    for burst in demodulator.push(samples):
        monitor.add_burst(burst)
    monitor.add_samples(samples)
    counters = Counter(samples=samples.shape[1], frames_detected=demodulator.frames_detected)
    return [each.to_mapping() for each in diagnose(monitor, counters, failed=True)]


MIXED = [(12, 12), (0, 0), (4, 31), (8, 3), (0, 9), (12, 12), (1, 0), (4, 0)]


@pytest.mark.parametrize(
    ("shapes", "ends", "snr"),
    [
        (MIXED, {}, 25),
        (MIXED, {"lead_in": 700}, 4),
        (MIXED, {"lead_in": 20_000}, 25),
        ([(0, 0)] * 6, {}, 25),
        ([(0, 0), (1, 5)] * 55, {}, 25),
        ([(108, 20), (40, 11), (108, 20)], {"band": "wide", "frame_symbols": 108}, 15),
        ([(12, None)] * 4, {"lead_in": 5000}, 25),
    ],
)
def test_elastic_bursts_long_headers_and_lead_ins_get_no_finding(shapes, ends, snr):
    samples = emulated(elastic(shapes, **ends), snr=snr, **ends)
    assert examined(samples, **ends | {"lead_in": 0}) == []


@pytest.mark.parametrize(
    "theirs", [{"band": "wide"}, {"fft_size": 256}, {"prefix": 96}, {"frame_symbols": 20}], ids=str
)
def test_a_setting_that_differs_is_named_from_elastic_bursts(theirs):
    shapes = [(theirs.get("frame_symbols", 12), 8), (0, 0), (4, 0)] * 2
    if "prefix" not in theirs:
        shapes[0] = shapes[3] = (shapes[0][0], 12)
    found = examined(room(elastic(shapes, **theirs)))
    wanted = {name.replace("_", "-"): value for name, value in theirs.items()}
    assert {each.get("setting"): each.get("sender") for each in found} == wanted, found


def test_an_interferer_is_still_found_beside_lead_ins():
    samples = room(elastic(MIXED, lead_in=5000))
    length = samples.shape[1]
    bursts = tone(length, -0.2, 5) * (np.arange(length) % 23_000 > 19_000)
    found = only(examined(samples + SIDE * bursts), "interferer")
    assert found["frequency_hz"] == approx(-0.2 * RATE, abs=1e5)


def test_samples_without_the_link_are_described():
    hiss = noise((2, 100_000), -20)
    assert only(findings(hiss), "no-signal")["levels_dbfs"] == approx([-40, -40], abs=0.2)
    only(findings(0 * hiss), "silence")
    only(findings(0 * hiss + 1), "silence")
    only(findings(hiss[:, :100]), "no-samples")
    only(findings(hiss * np.nan), "not-numbers")
    packets = noise((100_000,), 0, 3) * (np.arange(100_000) % 20_000 < 5000)
    found = only(findings(hiss + SIDE * packets), "foreign-signal")
    assert found["level_db"] == approx(20, abs=2) and found["duty"] == approx(0.27, abs=0.05)
    real = findings(room(sent()).real)
    assert [each["kind"] for each in real] == ["real-valued"] * 2


def test_a_signal_is_kept_through_long_silences_in_two_windows():
    monitor, hiss = Monitor(link()), noise((2, 300_000), -45)
    for piece in [hiss] * 4 + [room(sent()).astype(np.complex64)] + [hiss] * 80:
        monitor.add_samples(piece)
    kept = monitor.snapshot()
    assert kept.first == 2 << 19 and kept.samples.shape == (2, 1 << 19)


def test_a_window_that_has_just_begun_does_not_replace_a_whole_one():
    monitor, samples = Monitor(link()), room(sent()).astype(np.complex64)
    burst = next(make_waveform(link()).demodulator().push(samples))
    monitor.add_burst(burst)
    monitor.add_samples(np.broadcast_to(np.complex64(1), (2, 2 << 19)))
    monitor.add_burst(burst._replace(sinr=0))
    monitor.add_samples(samples[:, :100])
    assert monitor.snapshot().samples.shape == (2, 1 << 19)


def test_interference_that_costs_no_packet_is_still_reported_and_located():
    samples = (room(sent()) + SIDE * tone(sent().shape[1], 0.25, -15)).astype(np.complex64)
    burst = next(make_waveform(link()).demodulator().push(samples))
    monitor, powers = Monitor(link()), np.array([0.01, 0.0])
    monitor.add_burst(burst._replace(snr=20.0, sinr=14.0, interference=powers))
    monitor.add_samples(samples)
    summary = monitor.summary()
    assert (summary["snr_db"], summary["sinr_db"]) == (20, 14)
    assert summary["interference_dbfs"] == [-20, None]
    (found,) = diagnose(monitor, Counter(frames_detected=6, transmissions=12, packets_delivered=12))
    assert found.figures["frequency_hz"] == approx(RATE / 4, abs=2e3)
