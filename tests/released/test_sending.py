"""With `hopping = none`, the HARQ Transmitter sends the samples that the first release sent.

bursts.json holds a few projections of each burst, which move with any symbol of header or data.
"""

import time

import numpy as np
import pmt
import pytest

from gnuradio import blocks, gr, harqcomb
from support.released import SAMPLES, ids, stored

SESSION = 5  # that of the stored feedback
PDU = bytes(each % 251 for each in range(60_000))


def projections(burst):
    """burst: (antennas, samples)."""
    chirps = np.exp(1j * np.outer([0.1, 0.2], np.arange(burst.size) ** 2))
    return (chirps @ burst.ravel()).view(float).tolist()


def burst_ends(sink):
    return [tag.offset + 1 for tag in sink.tags() if pmt.to_python(tag.key) == "tx_eob"]


def bursts_sent(settings, frames, message):
    """The projections of the first frames, and of any polls among them.

    message: the file of feedback that answers the first frame. Without one, a sender that needs
    feedback gets none.
    """
    closed = settings.adapt or settings.precoding != "none" or "linear" in settings.retransmit
    graph = gr.top_block()
    sender = harqcomb.HarqTransmitter(settings, open_loop=not closed, source=[PDU], session=SESSION)
    sinks = [blocks.vector_sink_c() for _ in range(int(settings.antennas[0]))]
    for port, sink in enumerate(sinks):
        graph.connect((sender, port), sink)
    answers = [list((SAMPLES / message).read_bytes())] if message else []
    deadline, wanted = time.monotonic() + 60, []

    def watch():
        assert time.monotonic() < deadline, "the frames never came"
        counters = sender.counters()
        if answers and counters["frames"]:
            data = answers.pop()
            answer = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), data))
            sender.to_basic_block()._post(pmt.intern("feedback"), answer)
        if counters["frames"] >= frames and not wanted:
            wanted.append(frames + counters["polls"])
        return wanted and all(len(burst_ends(sink)) >= wanted[0] for sink in sinks)

    harqcomb.run(graph, watch, 0.01)
    ends = burst_ends(sinks[0])[: wanted[0]]
    samples = np.array([sink.data()[: ends[-1]] for sink in sinks], complex)
    return [projections(burst) for burst in np.split(samples, ends[:-1], axis=1)]


@pytest.mark.parametrize("entry", stored("bursts.json"), ids=ids)
def test_every_code_and_scheme_sends_the_same_samples(entry):
    settings = harqcomb.Settings.from_mapping(entry["settings"] | {"hopping": "none"})
    sent = iter(bursts_sent(settings, len(entry["bursts"]), entry.get("message")))
    for number, burst in enumerate(entry["bursts"]):
        assert pytest.approx(burst, abs=1e-3) in sent, f"frame {number} differs"
