"""Bad PDUs on every message port, in a running link. They are made by spoiling real ones."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pmt
import pytest

from gnuradio import gr, harqcomb, pdu
from gnuradio.harqcomb.radios.timing import BurstTimer
from gnuradio.harqcomb.stages import demodulator
from support import flowgraphs as fg

KALMAN = replace(fg.SHORT, snr=7, processes=2)
QR = replace(KALMAN, combiner="qr", code="umts:768", coded_bits=1500)
LLR = replace(KALMAN, combiner="llr")
SENT = fg.user_pdus(16)
MAKERS = {
    np.uint8: pmt.init_u8vector,
    np.int16: pmt.init_s16vector,
    np.float32: pmt.init_f32vector,
    np.float64: pmt.init_f64vector,
    np.complex64: pmt.init_c32vector,
}
NOT_PDUS = [
    pmt.PMT_NIL,
    pmt.PMT_T,
    pmt.intern("text"),
    pmt.from_long(3),
    pmt.make_dict(),
    pmt.make_u8vector(3, 0),
    pmt.make_tuple(pmt.PMT_NIL, pmt.make_u8vector(3, 0)),
    pmt.cons(pmt.PMT_NIL, pmt.intern("text")),
    pmt.cons(pmt.PMT_NIL, pmt.make_vector(3, pmt.from_long(0))),
    pmt.cons(pmt.from_long(1), pmt.make_f64vector(3, 0)),
    pmt.cons(pmt.list2(pmt.from_long(1), pmt.PMT_T), pmt.make_s16vector(0, 0)),
    pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(5 << 20, 0)),
]
ODD = [None, "text", 1j, np.zeros(3, np.float64), ("a", "b"), (0.5, 0.5), (), (0,) * 9]


def vector(array):
    return MAKERS[array.dtype.type](array.size, array.ravel().tolist())


def elements(message):
    return pmt.to_python(pmt.cdr(message))


def changed(message, data=None, **entries):
    meta = pmt.car(message)
    for key, value in entries.items():
        value = vector(value) if isinstance(value, np.ndarray) else pmt.to_pmt(value)
        meta = pmt.dict_add(meta, pmt.intern(key), value)
    return pmt.cons(meta, pmt.cdr(message) if data is None else vector(data))


def with_bad_entries(message, needed, wrong):
    """needed: keys to leave out. wrong: for each key, its bad values besides the odd ones."""
    for key in needed:
        yield pmt.cons(pmt.dict_delete(pmt.car(message), pmt.intern(key)), pmt.cdr(message))
    for key, values in wrong.items():
        yield from (changed(message, **{key: value}) for value in [*values, *ODD])


def with_bad_types(message):
    data = elements(message)
    for kind in MAKERS.keys() - {data.dtype.type}:
        yield changed(message, np.zeros(len(data), kind))


def with_bad_lengths(message):
    data = elements(message)
    return [changed(message, np.resize(data, n)) for n in (0, 1, len(data) - 1, 2 * len(data))]


def spoilt_frames(message, settings):
    kind, data = fg.entry(message, "kind"), elements(message)
    mask = "passed" if kind in ("packets", "verdict") else "wanted"
    wrong = {
        "kind": ["observation" if kind == "llrs" else "llrs", 0],
        "session": [-1, 1 << 32, 0.5],
        "frame": [-1, 1 << 32, np.nan],
        "process": [-1, settings.processes, 1 << 62, True],
        "packets": [0, (0,), (0, -1), (0, 1 << 32)],
        "rounds": [0, (0, 0, 0), (0, -2), (settings.rounds, 0), (0, 1 << 62)],
        "sequence": [-1, np.inf],
        "again": [1],
        "overdue": [0],
        mask: [1, np.ones(0, np.uint8), np.ones(999, np.uint8)],
    }
    needed = wrong.keys() - {"again", "overdue", "wanted"}
    yield from with_bad_entries(message, needed, wrong)
    pairs = pmt.PMT_NIL
    for key in pmt.to_python(pmt.car(message)):
        value = pmt.dict_ref(pmt.car(message), pmt.intern(key), pmt.PMT_NIL)
        pairs = pmt.cons(pmt.cons(pmt.intern(key), value), pairs)
    yield pmt.cons(pairs, pmt.cdr(message))
    if kind == "sent":
        yield changed(message, np.zeros(1, np.uint8))
    elif len(data):
        yield from with_bad_types(message)
        yield from with_bad_lengths(message)[kind == "verdict" :]
    if data.dtype != np.uint8:
        values = [np.nan] if data.dtype == np.float32 else [np.nan, np.inf, complex(0, -np.inf)]
        for value in values:
            spoilt = data.copy()
            spoilt[-1] = value
            yield changed(message, spoilt)


def spoilt_measurements(message):
    wrong = {key: [0.5] for key in ("session", "frame", "process", "start")}
    wrong |= {key: [True] for key in ("snr", "cfo", "clock_offset")}
    yield from with_bad_entries(message, [*wrong, "packets", "rounds"], wrong)
    yield from with_bad_entries(message, [], {"passed": [np.ones(n, np.uint8) for n in (0, 3)]})
    for key in ("packets", "rounds"):
        yield from (changed(message, **{key: value}) for value in (0, (), ("a", "b"), (0, 0, 0)))
    yield from with_bad_types(message)
    yield changed(message, np.zeros(0, np.float32))


def spoilt_channels(message):
    count = len(elements(message))
    shapes = [(count,), (-count, -1, 1), (1 << 62, 4, 1), (1,) * 9 + (count,)]
    yield from with_bad_entries(message, ["shape"], {"shape": shapes})
    yield changed(message, np.zeros(0, np.complex64), shape=(0, 1 << 62, 1 << 62))
    yield from with_bad_types(message)
    yield from with_bad_lengths(message)


def spoilt(message, port, settings):
    if fg.entry(message, "kind"):
        return [*NOT_PDUS, *spoilt_frames(message, settings)]
    spoil = {"measurements": spoilt_measurements, "channel": spoilt_channels}
    return [*NOT_PDUS, *spoil.get(port, with_bad_types)(message)]


class Link:
    """Every block that has a message input, in one closed loop.

    wires: by the block and port at which each ends, where it starts.
    """

    def __init__(self, settings, directory):
        self.graph, self.got, self.midway = gr.top_block(), [], lambda: None
        self.logs = directory / "frames.jsonl", directory / "channel.npy"
        source = harqcomb.FeedbackSource("tcp://127.0.0.1:*")
        combiners = {"kalman": harqcomb.KalmanCombiner, "qr": harqcomb.QrCombiner}
        combiner = combiners.get(settings.combiner)
        decoder = harqcomb.TurboDecoder if "umts" in settings.code else harqcomb.LdpcDecoder
        self.blocks = blocks = {
            "transmitter": harqcomb.HarqTransmitter(
                settings, emit="frames", source=SENT, session=1
            ),
            "modulator": harqcomb.OfdmModulator(settings),
            "demodulator": harqcomb.OfdmDemodulator(settings),
            **({"combiner": combiner(settings)} if combiner else {}),
            "detector": harqcomb.MimoDetector(settings),
            "llrs": harqcomb.LlrCombiner(settings),
            "decoder": decoder(settings),
            "feedback": harqcomb.HarqFeedback(settings, deliver=self._deliver),
            "sink": harqcomb.FeedbackSink(source.address),
            "source": source,
            "logger": harqcomb.FrameLogger(*self.logs),
        }
        self.wires = {
            ("modulator", "in"): ("transmitter", "frames"),
            ("transmitter", "sent"): ("modulator", "sent"),
            ("transmitter", "feedback"): ("source", "out"),
            ("sink", "in"): ("feedback", "feedback"),
            ("demodulator", "verdict"): ("decoder", "verdict"),
            ("logger", "measurements"): ("demodulator", "measurements"),
            ("logger", "channel"): ("demodulator", "channel"),
            ("detector", "verdict"): ("decoder", "verdict"),
            **({("combiner", "verdict"): ("decoder", "verdict")} if combiner else {}),
        }
        for first, second in pairwise(list(blocks)[2:-3]):
            self.wires[second, "in"] = first, "out"
        for (second, inlet), (first, outlet) in self.wires.items():
            self.graph.msg_connect(blocks[first], outlet, blocks[second], inlet)
        channel = harqcomb.MimoChannel(settings)
        fg.wire(self.graph, blocks["modulator"], channel, blocks["demodulator"])

    def _deliver(self, data):
        self.got.append(data)
        if len(self.got) == 2:
            self.midway()

    def post(self, messages):
        for (name, port), each in messages.items():
            fg.post(self.blocks[name], port, *each)

    def malformed(self):
        return {name: block.counters()["malformed"] for name, block in self.blocks.items()}


def samples_of(settings, directory):
    """For each input port, the first PDU that a sound link gives it."""
    link = Link(settings, directory)
    taps = {
        end: fg.tap(link.graph, link.blocks[name], port) for end, (name, port) in link.wires.items()
    }
    fg.run(link.graph)
    assert link.got == SENT and not any(link.malformed().values())
    return {end: tap()[0] for end, tap in taps.items()} | {("transmitter", "pdus"): fg.pdu(b"x")}


@pytest.mark.parametrize("settings", [KALMAN, QR], ids=["kalman-ldpc", "qr-turbo"])
def test_they_are_counted_and_dropped_on_every_port_and_the_link_goes_on(settings, tmp_path, capfd):
    samples = samples_of(settings, tmp_path)
    bad = {end: spoilt(sample, end[1], settings) for end, sample in samples.items()}
    for end in (("transmitter", "sent"), ("demodulator", "verdict")):
        bad[end].append(changed(samples[end], sequence=1 << 62))
    link = Link(settings, tmp_path)
    for name, block in link.blocks.items():
        ports = set(pmt.to_python(block.message_ports_in())) - {"system", "_tick"}
        assert ports == {port for owner, port in bad if owner == name}
    link.post(bad)
    link.midway = lambda: link.post(bad)
    fg.run(link.graph)

    expected = dict.fromkeys(link.blocks, 0)
    for (name, _), messages in bad.items():
        expected[name] += 2 * len(messages)
    assert link.got == SENT and link.malformed() == expected
    assert capfd.readouterr().err.count("dropping malformed") == sum(map(bool, expected.values()))
    frames = link.blocks["demodulator"].counters()["frames_detected"]
    lines = [json.loads(line) for line in link.logs[0].read_text().splitlines()]
    assert len(lines) == len(np.load(link.logs[1])) == frames


def false_frames(sample, settings, random):
    """Sound in form, of another session, with any rounds, flags and magnitudes."""
    data = elements(sample)
    for _ in range(25):
        scale = random.choice([0, 1e-30, 1, 1e6, 1e18, 3e38])
        values = (scale * random.uniform(-1, 1, data.view(np.float32).size)).astype(np.float32)
        yield changed(
            sample,
            values.view(data.dtype),
            session=2,
            process=int(random.integers(settings.processes)),
            packets=tuple(random.integers(2, size=2).tolist()),
            rounds=tuple(random.integers(-1, settings.rounds, size=2).tolist()),
            sequence=int(random.integers(3)) + 1000,
            again=bool(random.integers(2)),
            overdue=True,
        )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("settings", [KALMAN, QR, LLR], ids=["kalman", "qr", "llr"])
def test_false_frames_leave_nothing_behind_in_any_stage(settings, tmp_path, monkeypatch):
    settings = replace(settings, channel="awgn", snr=30)
    samples, random = samples_of(settings, tmp_path), np.random.default_rng(0)
    monkeypatch.setattr(demodulator, "PATIENCE_SECONDS", 0.5)
    link, stages = Link(settings, tmp_path), ("combiner", "detector", "llrs", "decoder")
    ends = [end for end in samples if end[0] in stages and end[1] == "in"]
    link.post({end: list(false_frames(samples[end], settings, random)) for end in ends})
    fg.run(link.graph)
    assert link.got == SENT and not link.blocks["transmitter"].counters()["retransmissions"]


def handle(block, messages):
    """messages: by port."""
    graph = gr.top_block()
    for port, each in messages.items():
        graph.msg_connect(pdu.pdu_remove(pmt.PMT_T), "pdus", block, port)
        fg.post(block, port, *each)
    fg.run(graph, lambda: not any(block.nmsgs(pmt.intern(port)) for port in messages))
    return block.counters()


def test_a_verdict_or_second_pass_with_the_sequence_of_another_frame_is_dropped(tmp_path):
    samples, combiner = samples_of(KALMAN, tmp_path), harqcomb.KalmanCombiner(KALMAN)
    handle(combiner, {"in": [samples["combiner", "in"]]})
    false = changed(samples["combiner", "verdict"], packets=(7, 7))
    assert handle(combiner, {"verdict": [false]})["malformed"] == 1

    # One stream of the first frame passes and one does not, so the decoder waits for a second pass.
    link, layout = Link(replace(KALMAN, snr=30), tmp_path), combiner._layout
    codewords = fg.tap(link.graph, link.blocks["llrs"], "out")
    fg.run(link.graph)
    llrs = elements(codewords()[0]).reshape(*layout.shape, -1)
    first = changed(codewords()[0], llrs * np.float32([[1], [0]]))
    second = changed(first, process=1, again=True)
    assert handle(harqcomb.LdpcDecoder(KALMAN), {"in": [first, second]})["malformed"] == 1


def test_the_log_of_channels_keeps_to_its_first_shape(tmp_path):
    empty = pmt.cons(pmt.make_dict(), pmt.PMT_NIL)
    shapes = [(6, 2, 2), (3, 2, 2), (6, 2, 2)]
    messages = [changed(empty, np.ones(shape, np.complex64), shape=shape) for shape in shapes]
    logger = harqcomb.FrameLogger(channel=tmp_path / "channel.npy")
    assert handle(logger, {"channel": messages})["malformed"] == 1
    assert np.load(tmp_path / "channel.npy").shape == (2, 6, 2, 2)


def test_the_usrp_sink_drops_a_status_that_is_not_uhds():
    late, time = pmt.list1(pmt.intern("time_error")), pmt.cons(pmt.from_long(1), pmt.from_double(0))
    bad = [
        *NOT_PDUS,
        fg.uhd_status(pmt.list1(pmt.PMT_T), time),
        fg.uhd_status(late, pmt.intern("noon")),
    ]
    graph, timer = gr.top_block(), BurstTimer(2, 1e6, 0.01, lambda: 0.0)
    fg.wire(graph, harqcomb.HarqTransmitter(KALMAN), timer)
    fg.sinks(graph, timer)
    fg.post(timer, "status", *bad, fg.uhd_status(late, time))
    fg.run(graph, lambda: timer.counters()["late_bursts"])
    assert timer.counters()["malformed"] == len(bad)


def test_a_source_gives_its_bytes_whatever_holds_them_and_anything_else_is_named():
    def carried(source):
        graph, got = gr.top_block(), []
        transmitter = harqcomb.HarqTransmitter(fg.SHORT, source=source, open_loop=True)
        fg.wire(graph, transmitter, harqcomb.HarqReceiver(fg.SHORT, deliver=got.append))
        fg.run(graph)
        return got

    rows = np.arange(3000, dtype=np.float32).reshape(3, -1)
    assert carried(rows) == [row.tobytes() for row in rows]
    for source, kind in ((["text"], "str"), (b"one PDU", "int"), ([None], "NoneType")):
        with pytest.raises(harqcomb.BlockError, match=f"source must give bytes, not {kind}"):
            carried(source)
