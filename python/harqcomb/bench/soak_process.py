"""The soak's flowgraph. It has a process of its own, so that a hang or a crash leaves a report.

Standard input brings a pickled `SoakPlan`, and its end stops the sources. Standard output takes a
line of JSON with the counts so far, several times a second.
"""

import faulthandler
import json
import os
import pickle
import random
import select
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from itertools import count
from typing import Any

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.radios.faults import FeedbackFaults
from harqcomb.bench.soak import FEEDBACK_FAULT_SHARE, SENDERS, SoakPlan
from harqcomb.bench.soak_faults import FaultyChannel, SendersInTurn, interferers
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings, SettingsError

_NUMBER_BYTES = 8
_POOL_BYTES = 1 << 20
_LONGEST_PDU_PACKETS = 16
_STATUS_SECONDS = 0.25


def seeded_pdus(session: int, longest: int) -> Iterator[bytes]:
    """Each is its number and a stretch of random bytes. Short ones are the most common."""
    rng = random.Random(session)
    pool = rng.randbytes(_POOL_BYTES + longest)
    for number in count():
        start, length = rng.randrange(_POOL_BYTES), int(longest * rng.random() ** 2)
        yield number.to_bytes(_NUMBER_BYTES, "little") + pool[start : start + length]


class Ledger:
    """Gives out each sender's PDUs, and compares those that arrive with a second making of them.

    sent, arrived: PDUs of each session. wrong: what was amiss with the first that differed.
    """

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._expected = [seeded_pdus(session, longest) for session in range(SENDERS)]
        self.sent, self.arrived, self.wrong = [0] * SENDERS, [0] * SENDERS, ""

    def source(self, session: int, is_enough: Callable[[], bool]) -> Iterator[bytes]:
        for pdu in seeded_pdus(session, self._longest):
            if is_enough():
                return
            self.sent[session] += 1
            yield pdu

    def check(self, pdu: Any) -> None:
        session = pdu.session
        if self.wrong:
            return
        if session >= SENDERS:
            self.wrong = f"a PDU came from session {session}, which nobody has"
        elif pdu == next(self._expected[session]):
            self.arrived[session] += 1
        else:
            number, due = int.from_bytes(pdu[:_NUMBER_BYTES], "little"), self.arrived[session]
            what = "was damaged" if number == due else f"was due, but number {number} came"
            self.wrong = f"PDU {due} of sender {session} {what}"


def _run(plan: SoakPlan) -> None:
    settings, enough = Settings(**plan.settings), False
    if "interferer" not in plan.settings:
        settings = replace(settings, interferer=tuple(interferers(settings)))
    ledger = Ledger(_LONGEST_PDU_PACKETS * Framing(settings).packet_bytes)
    receiver = blocks.HarqReceiver(settings, deliver=ledger.check, workers=plan.workers)
    sources = [ledger.source(session, lambda: enough) for session in range(SENDERS)]
    transmitter, channel = SendersInTurn(settings, sources), FaultyChannel(settings)
    share, source = FEEDBACK_FAULT_SHARE, blocks.FeedbackSource("tcp://127.0.0.1:*")
    faults = FeedbackFaults(share, share, share, settings.seed)

    graph = gr.top_block("soak")
    connect_streams(graph, transmitter, channel, settings.tx)
    connect_streams(graph, channel, receiver, settings.rx)
    graph.msg_connect(receiver, "feedback", faults, "in")
    graph.msg_connect(faults, "out", blocks.FeedbackSink(source.address), "in")
    graph.msg_connect(source, "out", transmitter, "feedback")

    def report() -> bool:
        nonlocal enough
        heard, sent = receiver.counters(), Counter[str]()
        for sender in transmitter.senders:
            sent.update({key: x for key, x in asdict(sender.counters).items() if type(x) is int})
        status = {"receiver": heard, "senders": sent, "faults": channel.injected}
        status |= {name: getattr(ledger, name) for name in ("sent", "arrived", "wrong")}
        print(json.dumps(status), flush=True)
        is_told_to_stop = bool(select.select([sys.stdin], [], [], 0)[0])
        enough = is_told_to_stop or heard["packets_delivered"] >= plan.packets
        return bool(ledger.wrong)

    blocks.run(graph, report, _STATUS_SECONDS)
    report()


if __name__ == "__main__":
    faulthandler.enable()
    faulthandler.register(signal.SIGUSR1)
    try:
        _run(pickle.load(sys.stdin.buffer))
    except (SettingsError, blocks.BlockError) as error:
        print(json.dumps({"error": str(error).rstrip(".")}), flush=True)
    except BrokenPipeError:  # nobody is left to read the report
        os._exit(1)
