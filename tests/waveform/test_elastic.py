"""Long headers, bursts that say their own shape, and the advice on their overhead."""

import tracemalloc
import zlib
from collections import deque

import numpy as np
import pytest

from harqcomb.channel.emulator import Emulator
from harqcomb.coding.codes import find_code
from harqcomb.settings import Settings
from harqcomb.waveform import OVERHEADS, make_waveform, safest_overhead
from harqcomb.waveform.sequences import cubic, scatter
from harqcomb.waveform.shape import Overhead
from support.bursts import Air, decibels

WIDE = {"band": "wide", "frame_symbols": 108}
LEANEST = OVERHEADS - 1


class ElasticAir(Air):
    """Sends elastic bursts, and receives them with one demodulator."""

    def __init__(self, **settings):
        super().__init__(**settings)
        self.demodulator, self._all = self.waveform.demodulator(), self.symbols

    def change(self, **channel):
        self.emulator = Emulator(
            Settings(**vars(self.settings) | channel),
            reference_power=self.waveform.reference_power,
            period=1,
        )

    def burst(self, overhead, steps=None, gap=0):
        """The burst must come out by the end of its own samples."""
        self.symbols = self._all[:, : None if steps is None else steps * self.waveform.vector_step]
        sent = self.waveform.modulate(bytes(range(66)), self.symbols, overhead)
        (burst,) = self.demodulator.push(self.emulator.process(np.pad(sent, ((0, 0), (gap, 0)))))
        assert (burst.header, burst.overhead) == (bytes(range(66)), overhead)
        assert burst.observation.vectors == self.symbols.shape[1]
        assert burst.samples + self.settings.lead_in == sent.shape[1]
        return burst

    def advised(self, count):
        """Bursts that follow the advice of the four before them."""
        advice = deque(maxlen=4)
        for _ in range(count):
            burst = self.burst(safest_overhead(advice))
            advice.append(burst.advice())
            yield burst


@pytest.mark.parametrize("link", [{}, {"antennas": "4x4"}, {"waveform": "single-carrier"}])
def test_headers_of_all_sizes_are_read_in_any_order(link):
    air, rng = Air(snr=0, frame_symbols=2, cfo=37e3, **link), np.random.default_rng(0)
    waveform, tx = air.waveform, air.settings.tx
    assert set(waveform.header_sizes) == {10 + 4 * tx, 14 + 4 * tx, 30, 66, 138}
    headers = [rng.bytes(size) for size in rng.permutation(waveform.header_sizes * 4)]
    nothing = np.zeros((air.settings.layers, 0))
    sent = np.hstack([waveform.modulate(header, nothing) for header in headers])
    demodulator = waveform.demodulator()
    assert [each.header for each in demodulator.push(air.emulator.process(sent))] == headers
    assert demodulator.header_errors == 0


def test_a_long_header_and_its_burst_are_as_documented():
    waveform, header = make_waveform(Settings(antennas="1x1", backoff=0, **WIDE)), bytes(range(66))
    symbols = np.exp(1j * np.arange(40 * 448 - 5))
    (burst,) = waveform.modulate(header, symbols[None], 3 + 8 * 1)
    content = header + (40 * 32 + 11).to_bytes(2, "little")
    octets = np.frombuffer(content + zlib.crc32(content).to_bytes(4, "little"), np.uint8)
    bits = find_code("wimax:1152:1/2").encode(np.unpackbits(octets, bitorder="little")[None])[0]
    i, used = np.arange(1728), np.r_[-216:0, 1:217]
    heard = np.fft.fft(burst[1536:3584].reshape(4, 512), norm="forward") * 432**0.5
    heard = heard[i // 432, used[(scatter(432)[i % 432] + 54 * (i // 432)) % 432]]
    expected = np.tile(((1 - 2.0 * bits) / 2**0.5).view(complex), 3) * cubic(1728, 1000)
    np.testing.assert_allclose(heard, expected, atol=1e-4)

    # A prefix of 5/8 of 64, and an interval of twice 9: four trainings among 40 symbols.
    end = 3584 + 44 * 552
    assert len(burst) == end + 128 + 64 + 2 == waveform.burst_samples(len(symbols), 11)
    body = burst[3584:end].reshape(44, 552)
    assert np.array_equal(body[:, :40], body[:, -40:])
    spectra = np.fft.fft(np.delete(body, [0, 14, 28, 43], axis=0)[:, 40:], norm="forward")
    data = np.delete(np.r_[-228:0, 1:229], (2 * np.arange(8) + 1) * 456 // 16)[scatter(448)]
    found = spectra[:, data].ravel() * 456**0.5
    np.testing.assert_allclose(found, np.r_[symbols, np.zeros(5)], atol=1e-4)


@pytest.mark.parametrize(
    "link",
    [
        WIDE,
        {"antennas": "3x4", "fft_size": 128, "prefix": 32, "band": "wide", "lead_in": 300},
        {"antennas": "1x1", "fft_size": 1024, "allocation": "pusc", "frame_symbols": 120},
    ],
)
def test_every_shape_is_received_whatever_came_before(link):
    air = ElasticAir(snr=15, channel="room", doppler=2, cfo=20e3, clock_offset=5, **link)
    rng, most = np.random.default_rng(1), air.waveform.vectors // air.waveform.vector_step
    for overhead in range(OVERHEADS):
        steps = int(rng.choice([0, 1, 4, rng.integers(most), most]))
        burst = air.burst(overhead, steps, gap=int(rng.choice([0, rng.integers(40_000)])))
        assert burst.samples <= air.waveform.samples
        if steps > 1:
            assert air.loss(burst) < 1.5
            assert abs(decibels(air.error(burst.observation).mean())) < 1
    assert air.demodulator.header_errors == 0


def test_the_pieces_of_the_stream_make_no_difference():
    air, rng = Air(snr=10), np.random.default_rng(2)
    sent = [
        np.pad(air.waveform.modulate(bytes(30), air.symbols[:, :vectors], 9), ((0, 0), (gap, 0)))
        for vectors, gap in [(0, 9000), (0, 0), (416, 30_000), (0, 0), (4000, 777), (0, 20_000)]
    ]
    stream, results = air.emulator.process(np.hstack(sent)), []
    for cuts in (0, 40, 900):
        pieces = np.split(stream, np.sort(rng.integers(stream.shape[1], size=cuts)), axis=1)
        push = air.waveform.demodulator().push
        results.append([(each.start, each.snr) for piece in pieces for each in push(piece)])
    assert len(results[0]) == 6
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("snr", [0, 25])
def test_a_head_alone_measures_what_a_body_would(snr):
    air = ElasticAir(snr=snr, doppler=0, cfo=30e3)
    full = air.burst(0)
    heads = [air.burst(0, steps=0) for _ in range(8)]
    assert heads[0].samples == 3776
    assert heads[0].advice() is None
    assert abs(np.mean([head.snr for head in heads]) - full.snr) < 0.5
    assert abs(decibels(np.mean([head.noise for head in heads]) / air.noise)) < 1
    ours, theirs = abs(heads[0].channel()), abs(full.channel())
    assert decibels(np.mean((ours - theirs) ** 2) / np.mean(theirs**2)) < -9 - snr / 2


@pytest.mark.parametrize(("overhead", "steps"), [(0, 1), (LEANEST, 4), (13, 40), (LEANEST, 108)])
def test_a_tone_costs_only_its_subcarriers_in_any_shape(overhead, steps):
    link = {"snr": 15, "channel": "room", "doppler": 2} | WIDE
    clean, air = ElasticAir(**link), ElasticAir(interferer="tone:frequency=1M:level=10", **link)
    for _ in range(3):
        bursts = clean.burst(overhead, steps), air.burst(overhead, steps)
        assert bursts[1].sinr < bursts[1].snr - 10
        assert -2.5 < decibels(air.error(bursts[1].observation).mean()) < 0.7
        powers = [(abs(each.observation.arrays()[1]) ** 2).sum(axis=(1, 2)) for each in bursts]
        # One symbol has too few pilots to measure the noise well, and errs on the safe side.
        assert decibels(np.median(powers[1] / powers[0])) > (-1.5 if steps > 1 else -2.5)


def test_the_genie_takes_the_shape():
    air = ElasticAir(snr=20, **WIDE)
    air.symbols = air.symbols[:, : 20 * 448]
    heard = air.emulator.process(air.waveform.modulate(bytes(30), air.symbols, 10))
    seen = air.waveform.observe_known(
        heard, air.emulator.delay, air.emulator.response, air.noise, 20 * 448, 10
    )
    assert abs(decibels(air.error(seen).mean())) < 0.2


@pytest.mark.parametrize(
    ("channel", "least"),
    [({"snr": 15}, 0.72), ({"snr": 25, "channel": "room", "doppler": 2}, 0.77)],
)
def test_advice_fills_more_samples_at_little_loss(channel, least):
    plain, lean = ElasticAir(**channel), ElasticAir(**channel, **WIDE)
    before = np.mean([plain.loss(plain.burst(0)) for _ in range(12)])
    losses, samples = np.mean([(lean.loss(each), each.samples) for each in lean.advised(12)], 0)
    assert lean.waveform.vectors / samples > least
    assert losses < before + 0.2


@pytest.mark.parametrize("change", [{"channel": "etu"}, {"channel": "veh-a", "doppler": 400}])
def test_advice_recovers_from_a_change_of_channel(change):
    air = ElasticAir(snr=25, channel="room", doppler=2, **WIDE)
    bursts = air.advised(9)
    assert [next(bursts).overhead for _ in range(3)][-1] == LEANEST
    air.change(**change)
    losses = [air.loss(each) for each in bursts]
    assert max(losses[2:]) < np.mean([air.loss(air.burst(0)) for _ in range(4)]) + 0.7


@pytest.mark.parametrize("lost", [0, np.nan])
def test_a_burst_whose_body_was_lost_advises_the_safest_code(lost):
    air = Air(snr=60)
    sent = air.waveform.modulate(bytes(30), air.symbols, LEANEST)
    sent[:, 3584:] = lost
    assert [each.advice() for each in air.waveform.demodulator().push(sent)] == [0]


def test_a_fast_channel_lowers_the_snr_and_an_interferer_only_the_sinr():
    bursts = "noise:level=5:duration=200e-6:period=1.3e-3"
    fast, hit = ElasticAir(snr=15, doppler=1000), ElasticAir(snr=15, interferer=bursts)
    snr, sinr = np.mean([(each.snr, each.sinr) for each in fast.advised(8)], axis=0)
    assert sinr <= snr < min(sinr + 1, 3)
    assert all(each.snr > max(each.sinr + 5, 8) for each in hit.advised(8))


def test_the_safest_code_has_the_safest_of_each_part():
    codes = [Overhead(2, 3).pack(), None, Overhead(7, 1).pack()]
    assert safest_overhead(codes) == Overhead(2, 1).pack()
    assert safest_overhead([None]) == safest_overhead([]) == 0


@pytest.mark.parametrize("steps", [1, 5, 54])
def test_a_rotation_stays_within_the_burst_and_moves_across_the_band(steps):
    waveform = make_waveform(Settings())
    places = waveform.rotation(0.5, steps * 416)
    assert places < steps * 416
    assert scatter(416)[places % 416] == 208


def test_a_burst_too_long_for_this_end_gives_its_header_alone():
    air = Air(snr=20, frame_symbols=20)
    sent = np.tile(air.waveform.modulate(bytes(range(30)), air.symbols, 0), 2)
    bursts = make_waveform(Settings(frame_symbols=8)).demodulator().push(air.emulator.process(sent))
    assert [(each.header, each.observation.vectors) for each in bursts] == [
        (bytes(range(30)), 0)
    ] * 2


@pytest.mark.parametrize(
    ("size", "overhead", "cause"),
    [
        (31, 0, "18 or 22 or 30 or 66 or 138"),
        (18, 0, "no room"),
        (30, 32, "0 to 31"),
        (30, -1, "-1"),
    ],
)
def test_what_cannot_be_sent_is_refused(size, overhead, cause):
    with pytest.raises(ValueError, match=cause):
        make_waveform(Settings()).modulate(bytes(size), np.zeros((2, 9)), overhead)


def test_new_shapes_add_little_memory_at_either_end():
    """With buffers of their own, these would take 50 MB."""
    air = ElasticAir(snr=25, interferer="tone:level=10:frequency=1M", **WIDE)
    for steps in (9, 18, 27, 36, 45, 54):  # every number of trainings in a segment
        air.burst(0, steps)
    tracemalloc.start()
    bursts = [air.burst(0, steps) for steps in range(30, 54)]
    assert all(burst.sinr < burst.snr - 3 for burst in bursts)
    del bursts
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 6e6, grown
