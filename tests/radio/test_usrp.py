"""`tx`, `rx` and `doctor` through the real gr-uhd blocks and the virtual radio."""

import json
import signal
import threading
import time
from collections import deque
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from support import virtual_radio
from support.commands import command, outcome, random_file
from support.hosts import wait_for_line, wait_until
from support.virtual_radio import check_commands

# The radio divides 32 MHz, so it gives 500 kS/s. The lead and the FIFO allow for a busy machine.
LINK = "--frequency 433M --sample-rate 502k --frame-symbols 6 --processes 16 --lead 0.2 --json"
SLACK = {"fifo": 5}


def radio(**options):
    return f"--radio uhd:{virtual_radio.device('air', **SLACK | options)}"


@contextmanager
def delayed(source, target, seconds):
    """Passes messages on from one address to the other, each that much later."""
    ended = threading.Event()

    def relay():
        held = deque()
        with (
            zmq.Context() as context,
            context.socket(zmq.PULL) as pull,
            context.socket(zmq.PUSH) as push,
        ):
            push.linger = 0
            pull.bind(source)
            push.connect(target)
            while not ended.is_set():
                if pull.poll(5):
                    held.append((time.monotonic() + seconds, pull.recv_multipart()))
                while held and held[0][0] < time.monotonic():
                    push.send_multipart(held.popleft()[1])

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def test_a_file_arrives_despite_faults_and_late_feedback_and_replays_alike(host, tmp_path, capfd):
    file = random_file(tmp_path / "file", 40_000)
    with delayed("ipc://near", "ipc://far", 0.2):
        sender = host.harqcomb(
            f"tx --send file {radio(late=7, underflow=11, diary='diary')} {LINK} "
            "--feedback ipc://far --tx-gain 30 --lo-offset 1M"
        )
        wait_for_line(sender, "waiting")
        receiver = host.harqcomb(
            f"rx --receive copy {radio(overflow=70_000, noise=-33, cfo=1500)} {LINK} "
            "--feedback ipc://near --rx-gain 40,36 --rx-antenna RX2 --lo-offset -2M "
            "--clock-source external --time-source external --record run --log frames.jsonl"
        )
        sent, got = outcome(sender), outcome(receiver)
    assert (sent.status, got.status) == (0, 0), sent.err + got.err
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()
    assert "late" in sent.err and "overflowed" in got.err and "gives 0.500000 MS/s" in got.err

    sent, got = sent.result, got.result
    fates = [fate for fate, _ in virtual_radio.read_diary("diary")]
    # The sender may end with its last reports still on their way from the radio.
    for counter, fate in (("late_bursts", "late"), ("underflows", "underflow")):
        assert 0 < fates[:-12].count(fate) <= sent[counter] <= fates.count(fate)
    assert not sent["malformed"]
    assert got["overflows"] >= got["frames_cut"] > 0 and got["samples_lost"] >= 1500
    assert sum(got["delivered_by_round"][1:]) > 0 and not got["clipped"]
    assert sent["settings"]["sample-rate"] == got["settings"]["sample-rate"] == 500e3
    assert (got["radio"]["rx-gain"], got["radio"]["rx-antenna"]) == ([40, 36], ["RX2", "RX2"])
    frames = list(map(json.loads, (tmp_path / "frames.jsonl").read_text().splitlines()))
    assert np.median([frame["cfo"] for frame in frames]) == pytest.approx(1500, abs=20)
    notes = json.loads((tmp_path / "run.sigmf-meta").read_text())["annotations"]
    assert [{"format": 1} | note["harqcomb:frame"] for note in notes] == frames

    replayed = command(capfd, "rx", "--radio", "run", "--json").result
    for key in ("complete", "samples", "frames_cut", "crc_errors", "delivered_by_round"):
        assert replayed[key] == got[key]


def test_without_feedback_the_last_burst_leaves_and_ctrl_c_keeps_the_recording(host, tmp_path):
    random_file(tmp_path / "file", 3000)
    flags = f"{radio()} --feedback none {LINK} --subdev 0:0_1:1 --preset b210 --rounds 2"
    words = [word.replace("0_1", "0 1") for word in flags.split()]
    receiver = host.python("-m", "harqcomb", "rx", *words, "--record", "run", "--log", "frames")
    recorded = tmp_path / "run.sigmf-data.partial"
    wait_until(lambda: recorded.exists() and recorded.stat().st_size, receiver)
    sent = outcome(host.python("-m", "harqcomb", "tx", *words, "--send", "file"))
    assert sent.status == 0, sent.err
    aired = sent.result["frames"] - sent.result["late_bursts"]
    wait_until(lambda: (tmp_path / "frames").read_text().count("\n") == aired, receiver)
    receiver.send_signal(signal.SIGINT)
    # It may just have ended by itself.
    assert outcome(receiver).status in (130, 0, -signal.SIGINT)
    assert len(json.loads((tmp_path / "run.sigmf-meta").read_text())["annotations"]) == aired


def test_what_is_wrong_with_a_radio_is_named(host, tmp_path):
    random_file(tmp_path / "file", 10)
    tx, tuned = "tx --send file --feedback none --frame-symbols 6", f"{radio()} --frequency 433M"
    doctor = "doctor --frame-symbols 6 --sample-rate 500k --frequency 2.4G"
    b210 = f"{radio(model='B210', master_clock_rate='32e6')} --frequency 1G"
    n310 = f"{radio(model='n310')} --frequency 1G --sample-rate 500k"
    cases = [
        (f"{tx} {b210}", 2, "cannot stream 2 channels"),
        (f"{doctor} {b210}", 2, "over 30.72 MHz"),
        (f"{tx} {radio(model='X310')} --frequency 1G --wire-format sc8", 2, "only wire-format"),
        (f"{tx} {tuned} --bursts untimed", 2, "is for soapy"),
        (f"{tx} {tuned} --sample-rate 500k --lo-offset -200k", 0, "leakage in the band"),
        (f"{tx} {n310} --clock-source internal --time-source external", 0, "replaced clock-source"),
        (f"{tx} {radio()}", 2, "needs a frequency"),
        (f"{tx} {radio()} --preset x310", 2, "needs a frequency"),
        (f"{tx} {radio()} --frequency 433", 2, "out of its range"),
        (f"{tx} {tuned} --tx-gain 99", 2, "must be from 0 to 76"),
        (f"{tx} {tuned} --tx-gain 1,2,3", 2, "give one, or 2"),
        (f"{tx} {tuned} --tx-antenna RX2", 2, "not one of this radio's: TX/RX"),
        (f"{tx} {tuned} --clock-source gpsdo", 2, "internal, external"),
        (f"{tx} {tuned} --subdev Z:9", 2, "not Z:9"),
        (f"{tx} --radio uhd:type=soapy,driver=absent --frequency 433M", 2, "cannot open"),
        (f"{tx} {radio(unlocked='ref')} --frequency 1G --clock-source external", 2, "10 MHz"),
        (f"{tx} {radio(unlocked='lo')} --frequency 1G", 2, "does not lock at this frequency"),
        (f"{tx} {radio(unlocked='pps')} --frequency 1G --time-source external", 2, "No PPS"),
        (f"{tx} {tuned} --sample-rate 500k --backoff 0", 0, "Raise backoff"),
        (f"rx {tuned} --feedback none {LINK} --timeout 0.3", 1, "no frame was detected"),
        (f"{doctor} {radio(noise=-20)} --rx-gain 70", 1, "lower rx-gain"),
        (f"{doctor} {radio()} --find type=soapy,driver=virtual --sample-rate 100k", 0, "7.8 kHz"),
    ]
    check_commands(host, cases)


def test_every_burst_that_a_stall_makes_late_is_counted(host, tmp_path):
    """The radio stamps all their reports with the time at which the stall ends."""
    random_file(tmp_path / "file", 30_000)
    flags = f"{radio(stall=0.8, diary='diary')} --feedback none {LINK} --rounds 2"
    sent = outcome(host.harqcomb(f"tx --send file {flags}"))
    fates = [fate for fate, _ in virtual_radio.read_diary("diary")]
    assert sent.status == 0 and len(fates) == sent.result["frames"], sent.err
    assert sent.result["late_bursts"] == fates.count("late") > 15


def test_reports_are_counted_after_a_restart_and_none_is_sent_after_a_stop(host):
    program = f"""
import pmt
from gnuradio import gr, harqcomb
link = harqcomb.Settings(antennas="1x1", frame_symbols=6, sample_rate=5e5)
device = {virtual_radio.device("air", late=2)!r}
graph, sink = gr.top_block(), harqcomb.UsrpSink(link, device=device, frequency=1e9, lead=0.2)
endless = iter(lambda: bytes(1000), None)
graph.connect(harqcomb.HarqTransmitter(link, open_loop=True, source=endless), sink)
for _ in range(2):
    before = sink.counters()["late_bursts"]
    harqcomb.run(graph, lambda: sink.counters()["late_bursts"] > before)
    print(sink.usrp.message_subscribers(pmt.intern("async_msgs")))
"""
    ran = outcome(host.python("-c", program))
    assert (ran.status, ran.out.split()) == (0, ["()", "()"]), ran.err


@pytest.mark.parametrize("kind", ["Usrp", "Soapy"])
def test_gain_and_frequency_change_while_a_radio_runs(kind, host):
    program = f"""
from gnuradio import blocks, gr, harqcomb
link = harqcomb.Settings(antennas="1x1", frame_symbols=6, sample_rate=5e5)
source = harqcomb.{kind}Source(link, device={virtual_radio.device("air")!r}, frequency=1e9)
graph = gr.top_block()
graph.connect(source, blocks.null_sink(8))
graph.start()
assert source.set_settings(frequency=433e6, rx_gain=12) and source.set_settings(link, snr=3)
assert not source.set_settings(frequency=868e6, rx_gain=199)
assert not source.set_settings(rx_antenna="RX9")
read = source._device.adjust(source._radio, source._radio)
assert read["frequency"] == source.described["frequency"] == 433e6 and read["rx-gain"] == [12]
graph.stop()
graph.wait()
sink = harqcomb.{kind}Sink(link, device={virtual_radio.device("air")!r}, frequency=1e9)
assert sink.set_settings(frequency=433e6, tx_gain=7)
assert (sink.described["frequency"], sink.described["tx-gain"]) == (433e6, [7])
"""
    ran = outcome(host.python("-c", program))
    assert ran.status == 0, ran.err
    assert "rx-gain = 199 must be" in ran.err and "rx-antenna cannot change" in ran.err
