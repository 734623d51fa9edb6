"""The blocks in front of a radio, and what is known of one without opening it."""

import threading

import numpy as np
import pmt
import pytest

from gnuradio import blocks, gr
from gnuradio.harqcomb.radios import transport
from gnuradio.harqcomb.radios.continuous import BurstQueue
from gnuradio.harqcomb.radios.soapy_device import kind_of_bursts
from gnuradio.harqcomb.radios.status import BurstFaults
from gnuradio.harqcomb.radios.timing import LENGTH_TAG, BurstTimer
from harqcomb.settings.radio import Radio
from support import flowgraphs as fg
from support.hosts import wait_until

LENGTHS = [3800, 67_000, 3800, 20_001]


def bursts(lengths, *, repeat=False):
    """A source in which every sample of burst n, from 1 on, is n / 8."""
    key = pmt.intern("tx_eob")
    ends = ({"offset": int(end) - 1, "key": key, "value": pmt.PMT_T} for end in np.cumsum(lengths))
    samples = np.repeat(np.arange(1, len(lengths) + 1) / 8, lengths)
    return blocks.vector_source_c(samples, repeat, tags=list(map(gr.python_to_tag, ends)))


def test_each_burst_is_timed_by_its_own_length():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    timer = BurstTimer(1, 1e7, 0.05, lambda: 0.0)
    timer._now = lambda: 0.0
    graph.connect(bursts(LENGTHS), timer, sink)
    fg.run(graph)
    tags = [(str(tag.key), tag.offset, pmt.to_python(tag.value)) for tag in sink.tags()]
    marked = [(offset, value) for key, offset, value in tags if key == LENGTH_TAG]
    assert marked == list(zip(np.cumsum([0, *LENGTHS]), LENGTHS, strict=False))
    starts = [sum(value) for key, _, value in tags if key == "tx_time"]
    assert np.diff(starts) == pytest.approx(np.array(LENGTHS[:-1]) / 1e7 + 100e-6, abs=2e-7)


@pytest.mark.parametrize(("rate", "lead"), [(7.68e6, 0.2), (30.72e6, 0.05)])
def test_the_host_holds_two_leads_for_a_radio_that_takes_nothing_yet(rate, lead):
    class Full(gr.sync_block):
        def work(self, *_):
            gate.wait()
            return -1

    graph, gate, sink = gr.top_block(), threading.Event(), Full("full", [np.complex64], None)
    timer = BurstTimer(1, rate, lead, lambda: 0.0)
    timer._now = lambda: 0.0
    graph.connect(bursts(LENGTHS, repeat=True), timer, sink)

    def queued_for_two_leads():
        if timer._free_at >= 2 * lead:
            gate.set()
        return gate.is_set()

    for _ in "first", "after a restart":
        timer._free_at = -np.inf
        gate.clear()
        graph.start()
        try:
            wait_until(queued_for_two_leads)
        finally:
            gate.set()
            graph.stop()
            graph.wait()


def test_a_continuous_stream_has_each_burst_whole_and_then_enough_zeros():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    queue = BurstQueue("sink", 1, 1e6, 0.01, held=50_000)
    graph.connect(bursts(LENGTHS), queue)
    graph.connect(queue.filler, blocks.throttle(gr.sizeof_gr_complex, 2e6), sink)
    fg.run(graph)
    samples = np.real(sink.data())
    for number, length in enumerate(LENGTHS, 1):
        (places,) = np.nonzero(samples == number / 8)
        assert len(places) == length == places[-1] + 1 - places[0]
    assert np.count_nonzero(samples) == sum(LENGTHS) and not samples[-50_000:].any()


@pytest.mark.parametrize(
    ("reports", "late", "underflows"),
    [
        # A stall: the radio sees bursts 2 to 5 at 5.5, and reports each packet of each.
        ([("burst_ack", 1.9), *[("time_error", 5.5)] * 40, ("burst_ack", 6.9)], 4, 0),
        # Late by a little: it drops packets until it has caught up, and acknowledges the rest.
        ([("time_error", 1.1), ("time_error", 1.2), ("burst_ack", 1.9), ("burst_ack", 2.9)], 1, 0),
        # The packets after an underflow are late, but the burst began on time.
        ([("burst_ack", 1.9), ("underflow", 2.5), ("time_error", 2.6), ("time_error", 4.1)], 2, 1),
        # A driver that gives a burst's own time, and no acknowledgements.
        ([("time_error", 3.0), ("time_error", 3.0), ("time_error", 7.0)], 2, 0),
    ],
)
def test_reports_are_counted_by_the_bursts_that_they_are_about(reports, late, underflows):
    faults = BurstFaults()
    for start in range(1, 10):
        faults.expect(start)
    for code, time in reports:
        stamp = pmt.cons(pmt.from_long(int(time)), pmt.from_double(time % 1))
        faults.take(fg.uhd_status(pmt.list1(pmt.intern(code)), stamp))
    assert (faults.counts["late_bursts"], faults.counts["underflows"]) == (late, underflows)


@pytest.mark.parametrize(
    ("model", "options", "samples", "words"),
    [
        ("n310", {"device": "addr=192.0.2.2"}, 4 * 7.68e6, "983 Mbit/s, and slow, at 1000 Mbit/s"),
        ("n310", {"device": "addr=192.0.2.2"}, 2 * 7.68e6, ""),
        ("n310", {"device": "addr=198.51.100.2"}, 4 * 7.68e6, ""),
        ("X310", {"device": "addr=192.0.2.2,second_addr=198.51.100.2"}, 300e6, ""),
        ("n310", {"device": "type=n3xx"}, 4 * 7.68e6, "1 GbE, if that is the link"),
        ("B210", {}, 2 * 7.68e6, "USB 2"),
        ("B210", {"wire_format": "sc12"}, 2 * 7.68e6, ""),
    ],
)
def test_a_link_that_is_too_slow_is_named(model, options, samples, words, tmp_path, monkeypatch):
    usb = "sys/bus/usb/devices/1-2"
    files = {
        "proc/net/route": "Iface Destination Gateway Flags RefCnt Use Metric Mask\n"
        "fast 00000000 016433C6 0003 0 0 0 00000000\nslow 000200C0 00000000 0001 0 0 0 00FFFFFF",
        "sys/class/net/slow/speed": "1000",
        "sys/class/net/fast/speed": "10000",
        f"{usb}/idVendor": "2500",
        f"{usb}/idProduct": "0020",
        f"{usb}/speed": "480",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(transport, "_SYSTEM", tmp_path)
    warning = transport.transport_warning(Radio(**options), model, samples)
    assert words in warning and bool(warning) == bool(words)


def test_only_drivers_that_end_a_burst_are_given_no_zeros():
    drivers = "plutosdr", "hackrf", "lime", "bladerf", "another"
    untimed = {
        (driver, channels)
        for driver in drivers
        for channels in (1, 2)
        if kind_of_bursts(Radio(device=f"serial=7, driver={driver}"), channels) == "untimed"
    }
    assert untimed == {("lime", 1), ("lime", 2), ("bladerf", 1)}
