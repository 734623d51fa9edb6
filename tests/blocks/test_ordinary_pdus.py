"""The encoder, combiner, detector and decoder in a modem that is not ours."""

from itertools import pairwise

import numpy as np
import pmt
import pytest

from gnuradio import gr, harqcomb
from harqcomb import Code, Constellation
from support import flowgraphs as fg

CODE = "wimax:576:1/2"


def pdu(array, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.to_pmt(np.ravel(array)))


def through(chain, *messages):
    graph = gr.top_block()
    for source, sink in pairwise(chain):
        graph.msg_connect(source, "out", sink, "in")
    out = fg.tap(graph, chain[-1], "out")
    fg.post(chain[0], "in", *messages)
    fg.post_done(chain[0])
    fg.run(graph)
    return out()


def contents(messages):
    return [pmt.to_python(pmt.cdr(message)) for message in messages]


def rows(channel, received):
    return np.concatenate([channel, received[..., None]], axis=-1).astype(np.complex64)


@pytest.mark.parametrize("combiner", ["kalman", "qr"])
def test_two_rounds_that_each_hide_a_layer_decode_at_any_batch_size(combiner):
    random = np.random.default_rng(0)
    messages = [random.integers(0, 2, count * 288, np.uint8) for count in (1, 5)]
    coded = contents(through([harqcomb.PduEncoder(CODE)], *map(pdu, messages)))
    heard = []
    for sent, row in enumerate([[1, 1], [1, -1]], 1):
        for packet, bits in enumerate(coded):
            symbols = Constellation("qpsk").modulate(bits).reshape(-1, 2)
            noise = 0.1 * random.normal(size=(len(symbols), 2)) @ [1, 1j]
            channel = np.broadcast_to(row, (len(symbols), 1, 2))
            system = rows(channel, (symbols @ row + noise)[:, None])
            heard.append(pdu(system, packet=packet, round=sent, noise=0.02, mine="kept"))
    chain = [
        harqcomb.PduCombiner(combiner, "2x1"),
        harqcomb.PduDetector("lmmse", "qpsk", "2x1"),
        harqcomb.PduDecoder(CODE),
    ]
    out = through(chain, *heard)
    right = list(map(np.array_equal, contents(out), messages * 2))
    assert right == [False, False, True, True] and fg.entry(out[-1], "mine") == "kept"


def test_the_detector_gives_the_llrs_of_bpsk():
    received = np.array([[0.3], [-1.2], [2.0]])
    system = pdu(rows(np.ones((3, 1, 1)), received), noise=0.5)
    (llrs,) = contents(through([harqcomb.PduDetector("lmmse", "bpsk", "1x1")], system))
    sign = Constellation("bpsk").modulate([0])[0].real
    np.testing.assert_allclose(llrs, 4 * sign * received.ravel() / 0.5, rtol=1e-3)


@pytest.mark.parametrize(
    ("combine", "packets", "decodes"), [(1, (7, 7), 1), (1, (7, 8), 0), (0, (7, 7), 0)]
)
def test_the_decoder_adds_the_rounds_of_one_packet_if_asked(combine, packets, decodes):
    message = np.random.default_rng(1).integers(0, 2, (1, 288))
    llrs = (4 - 8.0 * Code(CODE).encode(message)).astype(np.float32)
    parts = [llrs * (np.arange(576) % 3 == part) for part in range(2)]
    given = [pdu(parts[n], packet=packets[n], round=n + 1) for n in range(2)]
    out = contents(through([harqcomb.PduDecoder(CODE, combine=bool(combine))], *given))
    assert [np.array_equal(bits, message[0]) for bits in out] == [False, decodes]


@pytest.mark.parametrize(
    ("kind", "message", "words"),
    [
        ("PduEncoder", pdu(np.zeros(100, np.uint8)), "not a multiple of 1152"),
        ("PduEncoder", pdu(np.full(1152, 2, np.uint8)), "is refused: messages"),
        ("PduDecoder", pdu(np.zeros(2304, np.float32), round=10**9), "round must be from 1"),
        ("PduDecoder", pdu(np.full(2304, np.nan, np.float32)), "is refused: llrs"),
        ("PduDetector", pdu(np.zeros(6, np.float32)), "does not hold a c32 vector"),
        ("PduDetector", pdu(np.ones(6, np.complex64), noise=-1.0), "is refused: noise"),
        ("PduCombiner", pdu(np.ones(6, np.complex64), packet="one"), "not a whole number"),
    ],
)
def test_a_bad_pdu_is_explained_and_dropped(kind, message, words, capfd):
    block = getattr(harqcomb, kind)()
    assert not through([block], message) and block.counters() == {"malformed": 1}
    assert words in capfd.readouterr().err
