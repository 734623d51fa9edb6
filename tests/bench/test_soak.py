import signal
from itertools import islice

import pytest

from harqcomb.bench import soak
from harqcomb.bench.soak_process import Ledger
from harqcomb.link.delivery import Pdu
from support.commands import SHORT, command


def soaked(capfd, *words):
    ran = command(capfd, "bench", "soak", "--json", *words)
    row = ran.result["rows"]["soak"]
    return ran, row, {figure["name"]: figure["value"] for figure in row["figures"]}


def test_a_short_soak_meets_every_fault_and_no_wrong_pdu(capfd):
    ran, row, values = soaked(capfd, "--packets", 2000, "--workers", 2)
    assert ran.status == 0 and row["error"] is None, ran.err
    assert values["packets delivered"] >= 2000 and values["workers"] == 2
    assert values["PDUs whole and in order"] == values["PDUs sent"]
    assert min(row["figures"][1]["details"].values()) > values["PDUs sent"] / 4
    for name in ("faults in the samples", "frames missed", "crc errors", "packets dropped"):
        assert values[name], name


def test_ctrl_c_lets_the_link_drain_and_leaves_the_report(capfd, monkeypatch):
    def progress(*_):
        signal.raise_signal(signal.SIGINT)
        return "so far"

    monkeypatch.setattr(soak, "_PROGRESS_SECONDS", 0.5)
    monkeypatch.setattr(soak, "_PATIENCE_SECONDS", 100)
    monkeypatch.setattr(soak.Watch, "progress", progress)
    ran, row, values = soaked(capfd, "--link", " ".join(SHORT))
    assert ran.status == 130 and row["error"] == "interrupted" and "soak: so far" in ran.err
    assert values["PDUs whole and in order"] == values["PDUs sent"] > 0


def test_a_dead_link_is_a_stall_and_each_thread_says_where_it_is(capfd, monkeypatch):
    monkeypatch.setattr(soak, "STALL_SECONDS", 0.5)
    ran, row, values = soaked(capfd, "--link", " ".join([*SHORT, "--snr", "-30"]))
    assert ran.status == 1 and "stalled" in row["error"] and not values["packets delivered"]
    assert "most recent call first" in ran.err


def signed(content, session):
    pdu = Pdu(content)
    pdu.session = session
    return pdu


@pytest.mark.parametrize(
    ("spoil", "wrong"),
    [
        (lambda a, b, c: [a, b, c], ""),
        (lambda a, b, c: [a, a, b], "PDU 1 of sender 1 was due, but number 0 came"),
        (lambda a, b, c: [a, c, b], "PDU 1 of sender 1 was due, but number 2 came"),
        (lambda a, b, c: [a, b, c + b"\0"], "PDU 2 of sender 1 was damaged"),
    ],
)
def test_the_ledger_names_the_first_pdu_that_is_wrong(spoil, wrong):
    ledger = Ledger(1000)
    for content in spoil(*islice(ledger.source(1, lambda: False), 3)):
        ledger.check(signed(content, 1))
    assert ledger.wrong == wrong


def test_one_senders_pdu_is_wrong_from_the_other():
    ledger = Ledger(1000)
    ledger.check(signed(next(ledger.source(0, lambda: False)), 1))
    assert ledger.wrong == "PDU 0 of sender 1 was damaged"


def watched(seconds, worker=lambda second: 50, arrived=lambda second: [second, second]):
    watch = soak.Watch()
    for second in range(seconds):
        watch.take({"senders": {"frames": 100 * second}, "arrived": arrived(second)})
        watch.tick(1, [100, worker(second)])
    return watch


def test_a_leak_in_a_worker_is_growth_but_buffers_that_fill_are_not():
    assert watched(1000, lambda second: 50 + second / 10).growth() == pytest.approx(72)
    assert watched(100, lambda second: 50 + min(second, 50)).growth() == 0
    assert watched(60, lambda second: 50 + second).growth() is None


def test_one_sender_can_stall_while_the_other_goes_on():
    assert not watched(200).is_stalled
    assert watched(200, arrived=lambda second: [second, min(second, 100)]).is_stalled
