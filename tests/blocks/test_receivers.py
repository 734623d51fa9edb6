"""The one-block and the staged receiver, on recorded samples."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pmt
import pytest

from gnuradio import gr, harqcomb, pdu
from gnuradio.harqcomb.flowgraphs import ReceivingEnd
from gnuradio.harqcomb.stages import demodulator
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from support import flowgraphs as fg
from support.flowgraphs import SHORT


def receive(settings, samples, *, stages=False, chunk=None, workers=2, tapped=()):
    """tapped: places in the chain of stages whose outputs a stock block also takes."""
    graph = gr.top_block()
    end = ReceivingEnd(graph, settings, None, stages=stages, workers=workers)
    for stage in (end._chain[place] for place in tapped):
        for port in stage._subscribers.keys() & {"out", "verdict"}:
            fg.tap(graph, stage, port)
    fg.play(graph, samples, end.first, chunk)
    pdus, feedback = fg.tap(graph, end.last, "pdus"), fg.tap(graph, end.last, "feedback")
    fg.run(graph)
    counters = end.counters()
    assert counters.pop("malformed", 0) == 0
    return fg.payloads(pdus()), fg.payloads(feedback()), counters


def stages_for(graph, settings, middle=None, **options):
    kinds = f"{settings.combiner.title()}Combiner MimoDetector LlrCombiner LdpcDecoder HarqFeedback"
    chain = [harqcomb.OfdmDemodulator(settings, **options)]
    chain += [getattr(harqcomb, kind)(settings) for kind in kinds.split()]
    for source, sink in pairwise(chain):
        if middle and source is chain[2]:
            graph.msg_connect(source, "out", middle, "pdus")
            graph.msg_connect(middle, "pdus", sink, "in")
        else:
            graph.msg_connect(source, "out", sink, "in")
    for block in chain[:2]:
        graph.msg_connect(chain[4], "verdict", block, "verdict")
    return chain


@pytest.mark.parametrize(
    "changes",
    [
        {"processes": 1},
        {"combiner": "llr"},
        {"combiner": "none", "snr": 11},
        {"retransmit": "ir", "coded_bits": 1536},
        {"arq": "single"},
        {"cancel": "none"},
        {"cancel": "decoded", "combiner": "qr"},
        {"snr": 9, "processes": 3},
        {"combiner": "qr", "detector": "qrm", "rearrange": "ssa,ssc"},
        {"combiner": "qr", "code": "umts:768", "coded_bits": 1500},
        {"combiner": "llr", "rearrange": "bsi"},
        {"combiner": "llr", "cancel": "crc", "snr": 7},
        {"combiner": "llr", "cancel": "none", "refine": 1},
        {"combiner": "llr", "refine": 2, "retransmit": "ir", "coded_bits": 1536, "snr": 7},
        {"combiner": "llr", "cancel": "cshic"},
        {"cancel": "cshic", "regenerate": "message"},
        {"waveform": "single-carrier", "modulation": "qpsk", "frame_symbols": 24, "snr": 1},
    ],
    ids=str,
)
def test_stages_give_what_one_block_gives(changes):
    settings = replace(SHORT, **{"snr": 5, "doppler": 500, "rounds": 3} | changes)
    bursts = fg.open_loop_bursts(settings, fg.user_pdus(100, 600))
    heard = [burst for index, burst in enumerate(bursts) if index % 7 != 3]
    samples = fg.through_channel(settings, heard)
    one, staged = receive(settings, samples), receive(settings, samples, stages=True)
    assert staged == one
    assert sum(one[2]["delivered_by_round"][1:]) > 0 and one[2]["crc_errors"] > 0


@pytest.mark.parametrize("changes", [{}, {"combiner": "llr", "cancel": "cshic", "refine": 1}])
def test_results_do_not_depend_on_workers_or_on_which_pdus_are_real(changes):
    settings = replace(SHORT, snr=6, doppler=500, rounds=3, **changes)
    samples = fg.through_channel(settings, fg.open_loop_bursts(settings, fg.user_pdus(60, 600)))
    alone = receive(settings, samples, workers=0)
    assert alone[2]["crc_errors"] > 0 and alone[0]
    assert receive(settings, samples, workers=3, chunk=3000) == alone
    for tapped in (range(5), [0], [2], [-2]):
        assert receive(settings, samples, stages=True, tapped=tapped) == alone


@pytest.mark.parametrize(
    ("combiner", "detector"), [("kalman", "lmmse"), ("qr", "lmmse"), ("qr", "qrm"), ("qr", "qrmc")]
)
def test_staged_llrs_are_those_of_the_core_to_the_bit(combiner, detector):
    settings = replace(
        SHORT, snr=6, processes=2, cancel="none", combiner=combiner, detector=detector
    )
    samples = fg.through_channel(settings, fg.open_loop_bursts(settings, fg.user_pdus(8)))
    listener, expected = LinkReceiver(Framing(settings)), []
    for heard in listener.push(samples):
        peer = listener.delivery.peers.get(heard.slot.grant.session)
        expected.append(peer.processes[heard.slot.grant.process].llrs.of(4).copy())
    graph = gr.top_block()
    chain = stages_for(graph, settings)
    fg.play(graph, samples, chain[0])
    messages = fg.tap(graph, chain[2], "out")
    fg.run(graph)
    compared = 0
    for message, llrs in zip(messages(), expected, strict=False):
        wanted = fg.entry(message, "wanted").astype(bool).reshape(llrs.shape[:2])
        if wanted.any():
            got = pmt.to_python(pmt.cdr(message)).reshape(llrs.shape)
            assert np.array_equal(got[wanted], llrs[wanted])
            compared += max(fg.entry(message, "rounds")) > 0
    assert compared > 2


@pytest.mark.parametrize("chunk", [None, 97, 4096])
def test_back_to_back_frames_all_arrive_at_any_chunk_size(chunk):
    settings, sent = replace(SHORT, rounds=1, channel="awgn", snr=30), fg.user_pdus(12)
    bursts = fg.open_loop_bursts(settings, sent)
    got, feedback, counters = receive(settings, fg.through_channel(settings, bursts), chunk=chunk)
    assert got == sent
    assert len(feedback) == counters["frames_detected"] == len(bursts)


@pytest.mark.parametrize("stages", [False, True])
def test_what_waits_behind_a_lost_frame_is_delivered_at_the_end(stages):
    # With several rounds, a segment stays open while later ones pass it.
    settings, sent = replace(SHORT, rounds=2, channel="awgn", snr=30), fg.user_pdus(40, 300)
    bursts = fg.open_loop_bursts(settings, sent)
    assert len(bursts) <= 2 * settings.processes
    first_rounds = bursts[1 : len(bursts) // 2]
    got, _, counters = receive(settings, fg.through_channel(settings, first_rounds), stages=stages)
    assert 0 < len(got) < len(sent) and got == sent[-len(got) :]
    assert counters["segments_lost"] == 2


def test_measurements_and_channel_estimates_leave_for_every_frame():
    settings = replace(SHORT, channel="awgn", snr=15, cfo=3000, rounds=1)
    bursts = fg.open_loop_bursts(settings, fg.user_pdus(6))
    graph, receiver = gr.top_block(), harqcomb.HarqReceiver(settings)
    fg.play(graph, fg.through_channel(settings, bursts), receiver)
    measurements, channels = (fg.tap(graph, receiver, port) for port in ("measurements", "channel"))
    fg.run(graph)
    assert [fg.entry(each, "frame") for each in measurements()] == list(range(len(bursts)))
    assert len(channels()) == len(bursts)
    for measured, channel in zip(measurements(), channels(), strict=True):
        assert fg.entry(measured, "cfo") == pytest.approx(3000, abs=300)
        assert fg.entry(measured, "passed").any()
        estimate = pmt.to_python(pmt.cdr(channel)).reshape(fg.entry(channel, "shape"))
        assert estimate.shape[1:] == (2, 2)
        assert np.abs(estimate).std(axis=0).max() < 0.2 * np.abs(estimate).max()


def test_the_demodulator_bounds_the_frames_in_flight():
    samples = fg.through_channel(SHORT, fg.open_loop_bursts(SHORT, fg.user_pdus(10)))
    graph, block = gr.top_block(), harqcomb.OfdmDemodulator(SHORT, in_flight=3)
    fg.play(graph, samples, block)
    frames, looks = fg.tap(graph, block, "out"), []
    fg.run(graph, lambda: looks.append(len(frames()) >= 3) or sum(looks) > 3)
    assert 3 <= len(frames()) <= 4


def test_a_stage_that_spoils_frames_does_not_stall_the_rest(monkeypatch, capfd):
    monkeypatch.setattr(demodulator, "PATIENCE_SECONDS", 0.05)
    settings = replace(SHORT, processes=1, rounds=1)
    bursts = fg.open_loop_bursts(settings, fg.user_pdus(12))
    graph = gr.top_block()
    chain = stages_for(graph, settings, pdu.pdu_remove(pmt.intern("rounds")), in_flight=2)
    fg.play(graph, fg.through_channel(settings, bursts), chain[0])
    fg.run(graph)
    assert chain[3].counters()["malformed"] == len(bursts)
    assert "no verdict" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"cancel": "soft"}, "cancel = soft"),
        ({"adapt": True}, "adapt"),
        ({"combiner": "stacked", "arq": "single"}, "combiner = stacked"),
        ({"combiner": "qr", "detector": "qrm", "rearrange": "bsi"}, "rearrange = bsi"),
        ({"retransmit": "linear-feedback"}, "linear-feedback"),
    ],
)
def test_stages_refuse_what_no_pdu_can_hold(changes, reason):
    for stage in (harqcomb.OfdmDemodulator, harqcomb.MimoDetector, harqcomb.LdpcDecoder):
        with pytest.raises(harqcomb.SettingsError, match=f"{reason}.*one-block"):
            stage(**changes)


def test_blocks_take_settings_as_keywords():
    assert harqcomb.HarqReceiver(SHORT, rounds=2).counters()["delivered_by_round"] == [0, 0]
    with pytest.raises(harqcomb.SettingsError, match="Did you mean rounds"):
        harqcomb.HarqReceiver(round=2)
    with pytest.raises(harqcomb.SettingsError, match="needs combiner = kalman"):
        harqcomb.KalmanCombiner(SHORT, combiner="llr")
    with pytest.raises(harqcomb.SettingsError, match="needs the LDPC Decoder"):
        harqcomb.TurboDecoder(SHORT)
    with pytest.raises(harqcomb.SettingsError, match="for sim only"):
        harqcomb.MimoChannel(csi="perfect")
