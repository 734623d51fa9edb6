"""The receiver's buffers, against LLRs worked out directly from each transmission."""

import numpy as np
import pytest
from scipy.special import logsumexp

from harqcomb import Settings, SettingsError
from harqcomb.coding.code_blocks import pack
from harqcomb.combining.base import NEW, REPEATED, SILENT
from harqcomb.harq.grant import Slot, Transmission
from harqcomb.harq.layout import Layout, vectors_per_block
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Transport
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation
from support.linear_algebra import gaussian


class Bench:
    """One block on each stream, over channels that the test chooses."""

    def __init__(self, **changes):
        given = {"code": "wimax:576:1/2", "modulation": "qpsk", "waveform": "none"} | changes
        self.settings, self.rng = Settings(**given), np.random.default_rng(0)
        self.transport = Transport(self.settings, vectors_per_block(self.settings))
        self.process, self.workspace = HarqProcess(self.transport), Workspace(self.transport)
        self.layout, self.heard = self.transport.widest, []

    def send(self, keys, rounds, gains=1.0, noise=10.0):
        layout, rx = self.layout, self.settings.rx
        transmission = Transmission(np.array([keys], np.uint64), np.array([rounds]))
        payloads = np.array([[[key] * layout.payload_size for key in keys]], np.uint8)
        x = self.transport.encode(transmission, payloads).T
        h = gaussian(self.rng, layout.vectors, rx, layout.layers) * gains / noise**0.5
        y = (h @ x[..., None])[..., 0] + gaussian(self.rng, layout.vectors, rx)
        self.heard.append((y, h, x))
        return self.process.receive(
            Slot(None, transmission, Observation.whiten(y, h, 1)), self.workspace
        )

    def decoder_input(self, stream):
        (every,) = self.transport.select(
            self.process.transmission, np.ones(self.layout.shape, bool)
        )
        return self.process.llrs.combined(every, self.process.history.heard)[0, stream]


def lmmse_llrs(y, h, layer):
    covariance = np.linalg.inv(h.conj().transpose(0, 2, 1) @ h + np.eye(h.shape[2]))
    mean = (covariance @ h.conj().transpose(0, 2, 1) @ y[..., None])[:, layer]
    metrics = -(abs(mean - points(2)) ** 2) / covariance[:, layer, layer, None].real
    ones = [[1, 3], [2, 3]]
    return np.stack(
        [logsumexp(np.delete(metrics, one, 1), 1) - logsumexp(metrics[:, one], 1) for one in ones],
        1,
    ).ravel()


def test_the_transition_vector_follows_from_the_bits_sent_as_in_the_papers_table():
    settings = Settings(
        antennas="4x4",
        modulation="qpsk",
        code="wimax:1440:1/2",
        coded_bits=960,
        retransmit="ir",
        arq="single",
    )
    single = Layout(settings, 1).changes(np.array([[0]]), np.array([[1]]))
    assert (single[:, :120].T == [REPEATED] * 3 + [NEW]).all()
    layout = Layout(Settings(**vars(settings) | {"arq": "per-antenna"}), 1)
    changes = layout.changes(np.array([[0, -1, 0, 1]]), np.array([[1, 0, 3, -1]])).T
    assert (changes[:360] == [REPEATED, NEW, REPEATED, SILENT]).all()
    # Round 4 has wrapped back to the parity of round 1.
    assert (changes[360:480] == [NEW, NEW, REPEATED, SILENT]).all()


@pytest.mark.parametrize("combiner", ["kalman", "qr", "stacked", "llr", "none"])
def test_ir_combines_the_message_as_symbols_and_keeps_past_parity_as_llrs(combiner):
    bench = Bench(combiner=combiner, retransmit="ir", coded_bits=384, restart=9)
    for sent in (0, 2):  # round 2 is missed
        bench.send([1, 2], [sent, sent])
    (y0, h0, _), (y1, h1, _) = bench.heard
    first, second = np.zeros((2, 576))
    first[bench.layout.positions[0]] = lmmse_llrs(y0, h0, 1)
    second[bench.layout.positions[2]] = lmmse_llrs(y1, h1, 1)
    expected = second if combiner == "none" else first + second
    if combiner not in ("llr", "none"):
        expected[:288] = lmmse_llrs(np.hstack([y0, y1]), np.hstack([h0, h1]), 1)[:288]
    np.testing.assert_allclose(bench.decoder_input(1), expected, atol=1e-4)


@pytest.mark.parametrize("combiner", ["kalman", "qr", "llr"])
@pytest.mark.parametrize(
    ("keys", "rounds"),
    [([3, 4], [1, 1]), ([3, 4], [0, 0]), ([1, 2], [0, 0])],
    ids=["first round missed", "new packets", "replayed frame"],
)
def test_soft_data_of_different_packets_is_never_mixed(combiner, keys, rounds):
    bench = Bench(combiner=combiner)
    bench.send([1, 2], [0, 0])
    bench.send(keys, rounds)
    y, h, _ = bench.heard[-1]
    np.testing.assert_allclose(bench.decoder_input(0), lmmse_llrs(y, h, 0), atol=1e-4)


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("retransmit", ["chase", "ir"])
def test_refining_looks_back_at_a_transmission_in_which_nothing_passed(depth, retransmit):
    bench = Bench(combiner="llr", refine=depth, retransmit=retransmit, coded_bits=480)
    assert not bench.send([1, 2], [0, 0]).passed.any()
    assert bench.send([1, 2], [1, 1], gains=[30, 1]).passed.tolist() == [[True, False]]
    expected = np.zeros(576)
    for sent, (y, h, x) in enumerate(bench.heard):
        cancelled = sent == 1 or depth == 2
        system = (y - h[..., 0] * x[:, :1], h[..., 1:], 0) if cancelled else (y, h, 1)
        expected[bench.layout.positions[sent]] += lmmse_llrs(*system)
    np.testing.assert_allclose(bench.decoder_input(1), expected, atol=1e-3)


@pytest.mark.parametrize("cancel", ["cshic", "cihic", "crc"])
@pytest.mark.parametrize("detector", ["lmmse", "zf"])
def test_a_weak_packet_is_detected_with_the_strong_one_cancelled(cancel, detector):
    bench = Bench(combiner="llr", cancel=cancel, detector=detector)
    assert bench.send([1, 2], [0, 0], gains=[1, 30]).passed.tolist() == [[False, True]]
    ((y, h, x),) = bench.heard
    expected = lmmse_llrs(y - h[..., 1] * x[:, 1:], h[..., :1], 0)
    np.testing.assert_allclose(bench.decoder_input(0), expected, atol=5e-3)


@pytest.mark.parametrize("combiner", ["kalman", "qr"])
@pytest.mark.parametrize("cancel", ["decoded", "crc"])
def test_a_packet_that_passes_is_cancelled_from_every_past_round(combiner, cancel):
    bench = Bench(combiner=combiner, cancel=cancel)
    bench.send([1, 2], [0, 0], noise=30)
    assert bench.send([1, 2], [1, 1], gains=[30, 1], noise=30).passed[0, 0]
    bench.send([3, 2], [0, 2], noise=30)
    past = [(y - h[..., 0] * x[:, :1], h * [0, 1]) for y, h, x in bench.heard[:2]]
    y, h = (np.hstack(each) for each in zip(*past, bench.heard[2][:2], strict=True))
    np.testing.assert_allclose(bench.decoder_input(1), lmmse_llrs(y, h, 1), atol=1e-3)


def test_a_block_that_passed_is_not_decoded_again_and_no_signal_delivers_nothing():
    bench = Bench()
    assert not bench.send([0, 0], [0, 0], gains=0).passed.any()
    bench.send([1, 2], [0, 0], gains=[30, 1])
    blocks = bench.send([1, 2], [1, 1], gains=[0, 30])
    assert blocks.passed.all() and bench.workspace.work["decodings"] == 5
    assert (blocks.payloads[0].T == [1, 2]).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"coded_bits": 200}, "less than the 288"), ({"coded_bits": 401}, "multiple of 2")],
)
def test_coded_bits_that_cannot_work_are_refused(changes, cause):
    with pytest.raises(SettingsError, match=cause):
        Bench(**changes)


def test_a_block_passes_on_its_crc_even_if_its_parity_is_wrong():
    bench = Bench(arq="single", iterations=1, cancel="none")
    layout, process = bench.layout, bench.process
    transmission = Transmission(np.ones((1, 1), np.uint64), np.zeros((1, 1), int))
    word = layout.code.encode(pack(np.ones((1, 32), np.uint8), [1], 288))
    llrs = np.concatenate([100 * (1.0 - 2 * word[:, :288]), np.zeros((1, 288))], axis=1)
    process.advance(transmission)
    (chosen,) = bench.transport.select(transmission, process.pending)
    process.decode_llrs(chosen, llrs[None], bench.workspace)
    assert process.passed.all() and (bench.workspace.decoder(0).decode(llrs).bits != word).any()


def test_the_printed_eq_17_gives_worse_16qam_llrs_than_ours():
    bench = Bench(modulation="16qam", code="wimax:2304:1/2")
    bench.send([1, 2], [0, 0], noise=0.5)
    ((y, h, x),) = bench.heard
    covariance = np.linalg.inv(h.conj().transpose(0, 2, 1) @ h + np.eye(2))
    mean = (covariance @ h.conj().transpose(0, 2, 1) @ y[..., None])[:, 0]
    metrics = -(abs(mean - points(4)) ** 2) / covariance[:, :1, 0].real
    labels = np.arange(16)[:, None] >> np.arange(4) & 1
    printed = np.log(np.exp(metrics) @ (1 - labels)) - np.log(np.exp(metrics) @ labels)
    signs = 1 - 2 * labels[abs(x[:, :1] - points(4)).argmin(axis=1)].ravel()
    ours, theirs = (
        np.logaddexp(0, -signs * each).mean() for each in (bench.decoder_input(0), printed.ravel())
    )
    assert ours < 0.98 * theirs
