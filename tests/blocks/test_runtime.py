"""What the blocks need of GNU Radio and Python beyond their manuals: lifetimes and endings."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest

from gnuradio import blocks, gr, harqcomb
from gnuradio.harqcomb._runtime.versions import check_versions
from gnuradio.harqcomb.blocks.samples import SampleSink, SampleSource
from harqcomb.installation import VersionError
from support import flowgraphs as fg
from support.flowgraphs import SHORT


def hierarchical():
    inputs = gr.io_signature(1, 1, gr.sizeof_gr_complex)
    return gr.hier_block2("part", inputs, gr.io_signature(0, 0, 0))


def counting_sink(counts):
    return SampleSink("Counter", 1, lambda rows: counts.append(len(rows[0])) or len(rows[0]))


def python(program, folder):
    line = [sys.executable, "-c", program]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (0, 2, 1), (1, 0, 2)])
def test_a_nested_block_lives_as_long_as_its_flowgraph_and_no_longer(order):
    graph, counts = gr.top_block(), []

    def build():
        outer, inner, sink = hierarchical(), hierarchical(), counting_sink(counts)
        source = blocks.vector_source_c(np.zeros(1000))
        edges = (graph, source, outer), (outer, outer, inner), (inner, inner, sink)
        for parent, *ends in (edges[each] for each in order):
            parent.connect(*ends)
        sink.to_basic_block()  # as programs do to post a message
        return weakref.ref(sink)

    sink = build()
    gc.collect()
    assert sink() is not None
    fg.run(graph)
    assert sum(counts) == 1000
    graph = None
    gc.collect()
    assert sink() is None


def test_a_block_is_freed_with_a_hierarchical_block_that_was_never_connected():
    part, sink = hierarchical(), counting_sink([])
    part.connect(part, sink)
    sink._owner, sink = part, weakref.ref(sink)
    del part
    gc.collect()
    assert sink() is None


def test_a_flowgraph_does_not_hold_the_hierarchical_blocks_of_others():
    graph, part = gr.top_block(), hierarchical()
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), part)
    part = weakref.ref(part)
    gc.collect()
    assert part() is None


def test_a_block_survives_in_a_hierarchical_block_that_was_connected_before_the_import(tmp_path):
    program = """
import gc
from gnuradio import blocks, gr
graph = gr.top_block()
part = gr.hier_block2("part", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
graph.connect(blocks.vector_source_c([0] * 7), part)
from gnuradio.harqcomb.blocks.samples import SampleSink
part.connect(part, SampleSink("Printer", 1, lambda rows: print(len(rows[0])) or len(rows[0])))
del part
gc.collect()
graph.run()
"""
    ran = python(program, tmp_path)
    assert (ran.returncode, sum(map(int, ran.stdout.split()))) == (0, 7)


def test_a_failure_keeps_files_and_exit_handlers_and_gives_status_1(tmp_path):
    program = """
import atexit, ctypes, sys
atexit.register(print, "registered before the import")
from gnuradio import blocks, gr
from gnuradio.harqcomb.blocks.samples import SampleSink
atexit.register(print, "registered after it")
# Or the file would go with a cycle, whose parts CPython may close in an order that loses text.
sys.kept = sys.modules["__main__"]
notes = open("notes", "w")
notes.write("never flushed")
libc = ctypes.CDLL(None)
libc.fopen.restype = ctypes.c_void_p
libc.fputs(b"buffered by C", ctypes.c_void_p(libc.fopen(b"samples", b"w")))
graph = gr.top_block()
graph.connect(blocks.null_source(8), SampleSink("Faulty", 1, lambda rows: 1 / 0))
graph.run()
"""
    ran = python(program, tmp_path)
    assert ran.returncode == 1 and "Faulty failed: ZeroDivisionError" in ran.stderr
    assert ran.stdout == "registered after it\nregistered before the import\n"
    assert (tmp_path / "samples").read_text() == "buffered by C"
    assert (tmp_path / "notes").read_text() == "never flushed"


@pytest.fixture
def no_block_detail(monkeypatch):
    """As in GNU Radio 3.11, where `detail` remains but its result has no binding."""

    def detail(_):
        raise TypeError("Unable to convert function return value to a Python type!")

    monkeypatch.setattr(gr.block, "detail", detail)
    with pytest.raises(TypeError):
        counting_sink([]).detail()


def test_a_run_ends_properly_without_the_binding_of_block_detail(no_block_detail):
    """The last frame is found only as the receiver ends, and its PDU must come before "done"."""
    sent, graph, receiver = fg.user_pdus(3), gr.top_block(), harqcomb.HarqReceiver(SHORT)
    fg.play(graph, fg.through_channel(SHORT, fg.open_loop_bursts(SHORT, sent)), receiver)
    got = fg.tap(graph, receiver, "pdus")
    fg.run(graph)
    assert fg.payloads(got()) == sent


def test_a_block_flushes_when_its_stream_ends_but_not_when_it_is_stopped(no_block_detail):
    graph, counts, flushes = gr.top_block(), [], []
    sink, head = counting_sink(counts), blocks.head(gr.sizeof_gr_complex, 1000)
    sink._flush = lambda: flushes.append(sum(counts))
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), head, sink)
    fg.run(graph)
    assert flushes == [1000]
    head.reset()
    head.set_length(1 << 60)
    fg.run(graph, lambda: sum(counts) > 1000)
    assert flushes == [1000]


def test_a_flowgraph_that_starts_again_keeps_its_large_buffers():
    graph, rooms = gr.top_block(), []
    source = SampleSource("Probe", 1, lambda rows: rooms.append(len(rows[0])), {})
    graph.connect(source, blocks.null_sink(gr.sizeof_gr_complex))
    fg.run(graph)
    fg.run(graph)
    assert rooms[0] == rooms[1] > 100_000


def test_an_old_or_changed_gnu_radio_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(gr, "api_version", lambda: "9")
        with pytest.raises(VersionError, match=r"too old\. .* GNU Radio 3\.10 to 3\.11"):
            check_versions()
    monkeypatch.delattr(gr.block, "system_handler")
    with pytest.raises(VersionError, match=r"lacks block_gateway\.system_handler\. "):
        check_versions()


def test_a_later_gnu_radio_gets_a_warning(monkeypatch):
    monkeypatch.setattr(gr, "api_version", lambda: "12")
    with pytest.warns(UserWarning, match="may not end a run properly"):
        check_versions()
