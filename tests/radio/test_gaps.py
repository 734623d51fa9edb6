"""Overflows, a slow receiver and foreign signals cost only the frames that they hit."""

import threading
from dataclasses import replace

import numpy as np
import pmt
import pytest

from gnuradio import blocks, gr, harqcomb
from gnuradio.harqcomb.flowgraphs import ReceivingEnd
from gnuradio.harqcomb.radios.overflows import OverflowTagger
from support import flowgraphs as fg

CLEAN = replace(fg.SHORT, rounds=1, channel="awgn", snr=30)
RATE = CLEAN.sample_rate


@pytest.fixture(scope="module")
def air():
    """The samples of 40 frames, and the length of one."""
    bursts = fg.open_loop_bursts(CLEAN, fg.user_pdus(80))[:40]
    assert len(bursts) == 40
    return fg.through_channel(CLEAN, bursts), bursts[0].shape[1]


def stamp(offset, sample):
    time = pmt.make_tuple(pmt.from_uint64(3), pmt.from_double(sample / RATE))
    return gr.python_to_tag({"offset": offset, "key": pmt.intern("rx_time"), "value": time})


def receive(samples, tags=(), backlog=1 << 20, stages=False, watcher=None, workers=0):
    graph, tagger, heard = gr.top_block(), OverflowTagger(2, RATE, backlog), []
    end = ReceivingEnd(graph, CLEAN, None, stages=stages, workers=workers)
    end.watch(lambda arrival: heard.append(arrival.grant.frame))
    if watcher:
        end.watch(lambda _: watcher(tagger))
    for port, row in enumerate(samples):
        source = blocks.vector_source_c(row, tags=list(tags))
        graph.connect(source, (tagger, port), (end.first, port))
    fg.run(graph)
    return heard, end.counters() | tagger.counters()


@pytest.mark.parametrize("how", [{}, {"stages": True}, {"workers": 2}], ids=str)
def test_frames_cut_by_an_overflow_are_counted_apart_from_channel_errors(air, how):
    samples, length = air
    # One gap in the data of frame 2, and one from the header of frame 5 into frame 6.
    first, second = 2 * length + 6000, 5 * length + 1700
    lost = np.r_[first : first + 300, second : second + length]
    tags = [stamp(0, 0), stamp(first, first + 300), stamp(second - 300, second + length)]
    heard, counters = receive(np.delete(samples, lost, axis=1), tags, **how)
    assert heard == [frame for frame in range(40) if frame not in (2, 5, 6)]
    assert (counters["overflows"], counters["samples_lost"]) == (2, 300 + length)
    assert (counters["frames_cut"], counters["crc_errors"], counters["header_errors"]) == (2, 0, 0)


def test_a_receiver_that_stalls_loses_whole_frames_and_does_not_hold_the_radio_up(air, capfd):
    samples, length = air

    def stall(tagger):
        while tagger.counters()["samples_shed"] < 10 * length and not tagger._ended.is_set():
            threading.Event().wait(0.01)

    heard, counters = receive(samples, backlog=8 * length, watcher=stall)
    assert counters["samples_shed"] >= 10 * length and "cannot keep up" in capfd.readouterr().err
    assert counters["samples"] + counters["samples_shed"] == samples.shape[1]
    assert heard[:6] == list(range(6)) and counters["crc_errors"] == 0


def wifi(symbols, random):
    """A burst shaped as 802.11a/g/n's: ten short periods, two long ones, then OFDM symbols."""

    def symbol(step=1):
        spectrum, used = np.zeros(64, complex), [k for k in range(-26, 27) if k and not k % step]
        spectrum[used] = 1j ** random.integers(4, size=len(used)) / np.sqrt(len(used))
        return 64 * np.fft.ifft(spectrum)

    short, long = symbol(4), symbol()
    data = [np.r_[each[-16:], each] for each in (symbol() for _ in range(symbols))]
    return np.concatenate([np.tile(short[:16], 10), long[-32:], long, long, *data])


def test_wifi_yields_no_frame_and_costs_only_those_it_hits(air):
    samples, length = air
    random, foreign = np.random.default_rng(2), np.zeros(samples.shape[1], np.complex64)
    hit = {3: 0, 9: 1800, 20: 4500}  # on the preamble, in the header, in the data
    for frame, start in hit.items():
        burst = 0.5 * wifi(20, random)
        foreign[frame * length + start :][: len(burst)] = burst
    heard, counters = receive(np.stack([foreign, 1j * foreign]))
    assert not heard and not counters["frames_detected"]
    graph, receiver = gr.top_block(), harqcomb.HarqReceiver(CLEAN)
    fg.play(graph, samples + foreign, receiver)
    frames = fg.tap(graph, receiver, "measurements")
    fg.run(graph)
    whole = {fg.entry(each, "frame") for each in frames() if fg.entry(each, "passed").all()}
    assert set(range(40)) - set(hit) <= whole < set(range(40))
