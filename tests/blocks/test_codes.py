"""5G NR and a code from a file, through the stage blocks."""

from dataclasses import replace

import pytest

from gnuradio import gr
from gnuradio.harqcomb.flowgraphs import ReceivingEnd
from harqcomb.coding.codes import find_code
from support import flowgraphs as fg
from support.ldpc import alist, dense


@pytest.mark.parametrize("code", ["nr:600", "file:reversed.alist"])
def test_the_ldpc_decoder_block_delivers_what_was_sent(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matrix = dense(find_code("wimax:576:1/2").shifts, 24)[:, ::-1]
    (tmp_path / "reversed.alist").write_text(alist(matrix))
    settings, pdus = replace(fg.SHORT, code=code, snr=30), fg.user_pdus(6, 600)
    samples = fg.through_channel(settings, fg.open_loop_bursts(settings, pdus))
    graph = gr.top_block()
    end = ReceivingEnd(graph, settings, None, stages=True)
    fg.play(graph, samples, end.first)
    delivered = fg.tap(graph, end.last, "pdus")
    fg.run(graph)
    assert fg.payloads(delivered()) == pdus
