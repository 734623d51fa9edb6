"""The NR blocks in the real scheduler, and the matching of grants with samples."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest

from gnuradio import gr, harqcomb
from harqcomb import nr
from harqcomb.nr.stream import KEPT_SLOTS, SlotStream
from support import flowgraphs as fg
from support.nr import COMMON, grant, own_payload, slot

ROOT = Path(__file__).parents[2]
CARRIER = nr.Carrier(scs_hz=60000, carrier_prbs=6, sample_rate=7.68e6)


def samples_of(users, slots):
    rng, parts = np.random.default_rng(0), []
    for number in slots:
        grid = slot(rng, [grant(slot=number, **each) for each in users], 25, antennas=2, prbs=6)
        parts.append(CARRIER.modulate(grid, number))
    return np.hstack(parts)


def test_each_block_is_delivered_once_and_in_order():
    sent, graph = [b"block %d" % number for number in range(25)], gr.top_block()
    transmitter = harqcomb.NrTransmitter(CARRIER, COMMON | {"layers": 2}, sent, (0, 2))
    receiver = harqcomb.NrReceiver(CARRIER, 2, detector="ep")
    fg.wire(graph, transmitter, receiver)
    graph.msg_connect(transmitter, "grants", receiver, "grants")
    pdus = fg.tap(graph, receiver, "pdus")
    fg.run(graph)
    assert [each.rstrip(b"\0") for each in fg.payloads(pdus())] == sent
    assert [fg.entry(each, "index") for each in pdus()] == list(range(0, 50, 2))
    counted = {"transmissions": 50, "packets_delivered": 25, "grants_refused": 0, "malformed": 0}
    assert receiver.counters() == counted


def test_users_share_a_message_and_bad_messages_are_counted():
    users = [{"rnti": 1, "mcs": 4}, {"rnti": 2, "mcs": 4, "dmrs_ports": [2]}]
    graph, receiver = gr.top_block(), harqcomb.NrReceiver(CARRIER, 2, first_slot=39)
    fg.play(graph, samples_of(users, (39, 0)), receiver, chunk=333)
    pdus = fg.tap(graph, receiver, "pdus")
    refused = [COMMON, *(COMMON | x for x in ({"index": 9}, {"index": 0, "slot": 0}))]
    good = [COMMON | each | {"index": 1} for each in users]
    fg.post(receiver, "grants", *map(pmt.to_pmt, (3, "text", *refused, good)), fg.pdu(b"abc"))
    fg.run(graph)
    assert fg.payloads(pdus()) == [own_payload(grant(**each)) for each in users]
    assert (receiver.counters()["grants_refused"], receiver.counters()["malformed"]) == (3, 3)


@pytest.mark.parametrize(("later", "passes"), [(KEPT_SLOTS - 2, [True]), (KEPT_SLOTS, [])])
def test_a_grant_may_be_late_and_a_gap_keeps_the_timing(later, passes):
    results, causes = [], []
    stream = SlotStream(
        CARRIER, 2, 0, lambda _, new: results.extend(new), lambda _, why: causes.append(why), {}
    )
    stream.skip(CARRIER.length(0))
    stream.push(samples_of([{}], [1]))
    stream.skip(later // 2 * (CARRIER.length(0) + CARRIER.length(1)))
    stream.schedule([COMMON | {"index": 1}])
    assert [each.passed for each in results] == passes
    assert passes or "after its samples" in str(causes[0])


def test_the_example_needs_both_versions(tmp_path):
    compiler = [sys.executable, shutil.which("grcc"), "-o", tmp_path, ROOT / "apps/nr_uplink.grc"]
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    for line in (compiler, [sys.executable, tmp_path / "nr_uplink.py"]):
        ran = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=240)
        assert ran.returncode == 0, ran.stdout + ran.stderr
    assert ran.stdout.count("(passed . #f)") == 20 and ran.stdout.count("(passed . #t)") == 20
    assert "refusing" not in ran.stdout + ran.stderr
