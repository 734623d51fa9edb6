"""Settings from different papers work together, in the simulator and between a link's real ends."""

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.channel import Emulator
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from harqcomb.sim.batch import run_batch

SVD = {"antennas": "4x2", "precoding": "svd", "arq": "single"}
MIXES = [
    {"adapt": True, "detector": "ep"},
    {"adapt": True, "detector": "ml"},
    {"adapt": True, "cancel": "soft"},
    {"combiner": "stacked", "cancel": "crc", "restart": 8},
    SVD | {"detector": "ep"},
    SVD | {"detector": "qrm"},
    SVD | {"detector": "ml"},
    SVD | {"rearrange": "ssc"},
    {"cancel": "cihic", "detector": "ep", "combiner": "llr"},
    {"retransmit": "linear-feedback", "rearrange": "ssa"},
    {"retransmit": "linear-feedback", "hopping": "auto"},
]


@pytest.mark.parametrize("mix", MIXES, ids=str)
def test_a_mix_carries_data_over_the_air_and_combines(mix):
    framing = Framing(Settings(frame_symbols=8, processes=2, snr=3, doppler=30, **mix))
    waveform, sender, receiver = framing.waveform, Sender(framing, 1), LinkReceiver(framing)
    emulator = Emulator(
        framing.settings, reference_power=waveform.reference_power, period=waveform.samples
    )
    sent, got = [np.random.default_rng(0).bytes(9000)], []
    sender.segmenter.draw_from(sent)
    while not got and sender.counters.frames < 100:
        burst = framing.modulate(sender.next_frame() or sender.poll())
        for heard in receiver.push(emulator.process(burst)):
            sender.hear(heard.outcome.feedback)
            got += heard.outcome.pdus
    assert got == sent and sum(receiver.counters()["delivered_by_round"][1:]) > 0


@pytest.mark.parametrize("mix", MIXES, ids=str)
def test_a_mix_delivers_packets_in_the_simulator_and_none_is_wrong(mix):
    given = {"code": "wimax:576:1/2", "channel": "block", "snr": 5} | mix
    settings = Settings.from_mapping(given, simulation=True)
    measured = run_batch(settings, 0).measures(settings.rounds, settings.streams)
    assert measured["per"] < 0.1 and not measured["undetected"]
