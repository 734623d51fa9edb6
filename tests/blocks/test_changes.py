"""Settings that change while a flowgraph runs, and the ports that show their effect."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pmt
import pytest

from gnuradio import gr, harqcomb
from gnuradio.harqcomb.blocks import displays
from support import flowgraphs as fg

ROOM = replace(fg.SHORT, channel="room", snr=2)


def link(settings, source, deliver=None):
    graph = gr.top_block()
    ends = (
        harqcomb.HarqTransmitter(settings, source=source, session=1),
        harqcomb.MimoChannel(settings),
        harqcomb.HarqReceiver(settings, deliver=deliver),
    )
    fg.wire(graph, *ends)
    graph.msg_connect(ends[2], "feedback", ends[0], "feedback")
    return graph, *ends


def floats(messages):
    return [pmt.f32vector_ref(pmt.cdr(each), 0) for each in messages]


def test_no_pdu_is_lost_over_changes_and_each_takes_effect():
    steps = [
        {},
        {"combiner": "llr"},
        {"combiner": "llr", "hopping": "none"},
        {"cancel": "none", "detector": "zf", "channel": "veh-a", "snr": 8},
        {"channel": "awgn", "snr": 30, "cfo": 2000},
    ]
    each, sent, got, slots = 120, [], [], []

    def source():
        while len(slots) < each * len(steps):
            sent.append(len(sent).to_bytes(4, "big") * 250)
            yield sent[-1]

    def step_on(slot):
        slots.append(slot.grant)
        step, into = divmod(len(slots), each)
        if not into and step < len(steps):
            assert all(end.set_settings(ROOM, **steps[step]) for end in ends)

    graph, *ends = link(ROOM, source(), got.append)
    frames = fg.tap(graph, ends[2], "measurements")
    ends[2]._watchers.append(step_on)
    fg.run(graph)
    assert got == sent
    # Frames that were under way at a change still show the old settings.
    kalman, llr, unhopped, _, clean = (
        frames()[step * each + each // 2 : (step + 1) * each] for step in range(len(steps))
    )
    new = [sum(fg.entry(frame, "rounds").count(0) for frame in part) for part in (kalman, llr)]
    assert new[0] > 1.2 * new[1]
    assert all(fg.entry(frame, "hop") is not None for frame in llr)
    assert all(fg.entry(frame, "hop") is None for frame in unhopped)
    assert fg.entry(clean[-1], "cfo") == pytest.approx(2000, abs=50)
    assert fg.entry(clean[-1], "snr") == pytest.approx(30, abs=1)


@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        ("HarqTransmitter", {"modulation": "qpsk"}, "modulation cannot change while"),
        ("HarqReceiver", {"rounds": 3}, "rounds cannot change while"),
        ("MimoChannel", {"sample_rate": 1e6}, "sample-rate cannot change while"),
        ("MimoDetector", {"detector": "zf"}, "detector cannot change while"),
        ("OfdmDemodulator", {"processes": 4}, "processes cannot change while"),
        ("OfdmModulator", {"hopping": "none"}, "hopping cannot change while"),
        ("HarqReceiver", {"combiner": "best"}, "keeps its settings: combiner"),
        ("MimoChannel", {"snr": 1000}, "keeps its settings: snr"),
    ],
)
def test_what_cannot_change_is_said_and_stays(kind, changes, words, capfd):
    block = getattr(harqcomb, kind)(fg.SHORT)
    assert not block.set_settings(**changes)
    assert words in capfd.readouterr().err and block._settings == fg.SHORT
    assert block.set_settings(snr=3) and not capfd.readouterr().err


def test_the_ports_for_displays_agree_with_the_counters(monkeypatch):
    monkeypatch.setattr(displays, "_REFRESH_SECONDS", 0)
    settings = replace(fg.SHORT, channel="awgn", snr=2)
    graph, _, _, receiver = link(settings, [np.random.default_rng(0).bytes(100_000)])
    taps = {port: fg.tap(graph, receiver, port) for port in ("symbols", "snr", "rounds", "acks")}
    fg.run(graph)
    counters = receiver.counters()
    lines = [json.loads(line) for line in fg.payloads(taps["acks"]())]
    acks = [ack for line in lines for ack in line["acks"]]
    assert acks.count("ack") == counters["packets_delivered"]
    assert acks.count("nack") == counters["crc_errors"] > 0
    assert fg.entry(taps["acks"]()[0], "acks") == ("nack", "nack")
    numbers = {port: floats(taps[port]()) for port in ("snr", "rounds")}
    mean = np.average(range(1, 5), weights=counters["delivered_by_round"])
    assert np.mean(numbers["snr"]) == pytest.approx(2, abs=0.5)
    assert np.median(numbers["rounds"]) == pytest.approx(mean, abs=0.3)
    # An unbiased estimate has the symbol's energy, and the noise of all rounds at two antennas.
    for sent in (1, 2):
        found = [pmt.cdr(m) for m in taps["symbols"]() if fg.entry(m, "round") == sent]
        energy = np.mean(np.abs(np.concatenate(list(map(pmt.c32vector_elements, found)))) ** 2)
        assert energy == pytest.approx(1 + 10**-0.2 / (2 * sent), abs=0.06)


@pytest.mark.parametrize(
    "make", [harqcomb.OfdmModulator, partial(harqcomb.HarqTransmitter, emit="frames")]
)
def test_frames_as_pdus_refuse_ack_groups(make):
    with pytest.raises(harqcomb.SettingsError, match="ack-groups has several"):
        make(fg.SHORT, ack_groups=2)


def test_goodput_is_over_air_time(monkeypatch):
    monkeypatch.setattr(displays, "_REFRESH_SECONDS", 1e9)
    graph, _, _, receiver = link(fg.SHORT, [bytes(200_000)])
    receiver._numbers_due = float("inf")
    goodput = fg.tap(graph, receiver, "goodput")
    fg.run(graph)
    seconds = receiver.counters()["samples"] / fg.SHORT.sample_rate
    assert floats(goodput()) == pytest.approx([1.6 / seconds])
