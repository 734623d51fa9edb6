"""Small links, and stock blocks around them, for the tests of the blocks."""

import time

import numpy as np
import pmt

from gnuradio import blocks, harqcomb
from harqcomb.channel import Emulator
from harqcomb.link.framing import Framing
from harqcomb.link.sender import Sender

SHORT = harqcomb.Settings(frame_symbols=6, snr=20)
_HANG_SECONDS = 60


def run(graph, until=lambda: False):
    deadline = time.monotonic() + _HANG_SECONDS
    harqcomb.run(graph, lambda: until() or time.monotonic() > deadline)
    assert time.monotonic() < deadline, "the flowgraph hung"


def user_pdus(count, size=1500, seed=1):
    random = np.random.default_rng(seed)
    return [random.bytes(random.integers(size)) for _ in range(count)]


def open_loop_bursts(settings, pdus):
    """What the core sends, with no block involved."""
    framing = Framing(settings)
    sender = Sender(framing, 7, open_loop=True)
    sender.segmenter.draw_from(pdus)
    return [framing.modulate(frame) for frame in iter(sender.next_frame, None)]


def through_channel(settings, bursts):
    waveform = Framing(settings).waveform
    emulator = Emulator(settings, reference_power=waveform.reference_power, period=waveform.samples)
    return emulator.process(np.concatenate(bursts, axis=1))


def play(graph, samples, block, chunk=None):
    for port, row in enumerate(samples):
        source = blocks.vector_source_c(row)
        if chunk:
            source.set_max_noutput_items(chunk)
        graph.connect(source, (block, port))


def wire(graph, *chain, streams=2):
    for port in range(streams):
        graph.connect(*((block, port) for block in chain))


def sinks(graph, block, streams=2):
    made = [blocks.vector_sink_c() for _ in range(streams)]
    for port, sink in enumerate(made):
        graph.connect((block, port), sink)
    return made


def tap(graph, block, port):
    """Gives a function that lists the port's messages so far."""
    store = blocks.message_debug()
    graph.msg_connect(block, port, store, "store")
    return lambda: [store.get_message(i) for i in range(store.num_messages())]


def payloads(messages):
    return [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages]


def entry(message, key):
    return pmt.to_python(pmt.dict_ref(pmt.car(message), pmt.intern(key), pmt.PMT_NIL))


def pdu(data):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def post(block, port, *messages):
    for message in messages:
        block._post(pmt.intern(port), message)


def uhd_status(codes, time):
    """As gr-uhd's sink gives it on `async_msgs`."""
    entries = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), codes)
    entries = pmt.dict_add(entries, pmt.intern("time_spec"), time)
    return pmt.cons(pmt.intern("uhd_async_msg"), entries)


def post_done(block):
    post(block, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
