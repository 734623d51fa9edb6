"""Bad samples cost only the frames that they touch: not the next, nor a later round."""

from functools import cache

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.channel import Emulator
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from harqcomb.waveform.sync.format import HEAD_SAMPLES

RECEIVERS = {
    "kalman": {},
    "qr": {"combiner": "qr"},
    "llr": {"combiner": "llr"},
    "zf": {"detector": "zf"},
    "qrm": {"combiner": "qr", "detector": "qrm"},
    "soft": {"detector": "ep", "cancel": "soft"},
    "single-carrier": {"waveform": "single-carrier", "antennas": "1x2", "frame_symbols": 36},
}
SPANS = {
    "whole": slice(None),
    "preamble": slice(300, 900),
    "header": slice(2000, 3000),
    "training": slice(HEAD_SAMPLES + 200, HEAD_SAMPLES + 900),
    "data": slice(5000, 5700),
    "one sample": slice(5000, 5001),
    "body": slice(HEAD_SAMPLES, None),
}


def clipped(samples):
    limit = 0.4 * samples.std()
    return np.clip(samples.real, -limit, limit) + 1j * np.clip(samples.imag, -limit, limit)


FAULTS = {
    "nan": lambda samples: np.nan,
    "infinite": lambda samples: complex(np.inf, -np.inf),
    "huge": lambda samples: 3e38,
    "loud": lambda samples: samples * 300,
    "zero": lambda samples: 0,
    "denormal": lambda samples: samples * 1e-40,
    "clipped": clipped,
    "dead antenna": lambda samples: samples * [[1], [0]],
    "nan antenna": lambda samples: samples * [[1], [np.nan]],
    "singular": lambda samples: samples[[0, 0]],
}


@cache
def link(receiver):
    shared = {"frame_symbols": 12, "snr": 25, "processes": 1, "channel": "awgn"}
    return Framing(Settings(**shared | RECEIVERS[receiver]))


def transfer(framing, fault, span):
    """Spoils the second frame. Gives the frames that left a packet undecoded."""
    waveform, pdus = framing.waveform, [bytes([i]) * framing.packet_bytes for i in range(6)]
    emulator = Emulator(
        framing.settings, reference_power=waveform.reference_power, period=waveform.samples
    )
    sender, listener, delivered, failed = Sender(framing, 7), LinkReceiver(framing), [], []
    sender.segmenter.draw_from(pdus)
    for index in range(40):
        frame = sender.next_frame()
        if sender.finished:
            break
        samples = emulator.process(framing.modulate(frame or sender.poll())).copy()
        if index == 1:
            samples[:, span] = fault(samples[:, span])
        heard = list(listener.push(samples))
        for _, _, outcome in heard:
            delivered += outcome.pdus
            sender.hear(outcome.feedback)
        active = np.array(frame.grant.rounds) >= 0 if frame else None
        if frame and not (heard and heard[0].verdict.passed[:, active].all()):
            failed.append(index)
    assert delivered == pdus and index >= 4
    return failed


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("receiver", RECEIVERS)
def test_only_the_touched_frame_fails(receiver, fault):
    failed = {name: transfer(link(receiver), FAULTS[fault], span) for name, span in SPANS.items()}
    assert not {name: frames for name, frames in failed.items() if set(frames) - {1}}
    if fault in ("nan", "zero"):
        assert failed["whole"] == failed["body"] == [1]
