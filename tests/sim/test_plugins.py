"""The manual's examples of a user's own detector and combiner."""

import re
from pathlib import Path

import numpy as np
import pytest

from gnuradio import gr
from gnuradio import harqcomb as blocks
from harqcomb import KalmanCombiner, Settings, SettingsError, simulate

PAGE = (Path(__file__).parents[2] / "docs/your-own.md").read_text()
LINK = {"code": "wimax:576:1/2", "packets": 1, "restart": 8, "workers": 1}


def example(name):
    (code,) = [each for each in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if name in each]
    names = {}
    exec(re.split(r"\n(?:compare|link|results) =", code)[0], names)
    return names[name]


def undecoded(**settings):
    return simulate(3, **LINK | settings).points[0]["undecoded"]


@pytest.mark.parametrize("arq", ["single", "per-antenna"])
def test_max_log_lmmse_is_the_built_in_detector_for_qpsk(arq):
    link = {"modulation": "qpsk", "arq": arq, "antennas": "2x2", "coded_bits": 512}
    ours = undecoded(detector=example("max_log_lmmse"), **link)
    assert ours == undecoded(**link) and 0 < ours[0] < 1


def test_own_combiners_equal_the_kalman_combiner():
    assert undecoded(combiner=example("MatchedSum"), arq="single") == undecoded(arq="single")
    assert undecoded(combiner=KalmanCombiner, cancel="crc") == undecoded(cancel="crc")


@pytest.mark.parametrize("detector", ["zf", "ep", "qrm", "qrmc", example("max_log_lmmse")])
def test_an_own_combiner_feeds_any_detector(detector):
    link = {"arq": "single", "detector": detector, "tx_correlation": 0.5}
    expected = undecoded(**link)
    assert undecoded(combiner=example("MatchedSum"), **link) == pytest.approx(expected, abs=0.01)
    assert 0.05 < expected[1] < 0.99


class Plain:
    """Has no `estimate`, marks no layer as known, and gives R rows of any phase."""

    def __init__(self, vectors, layers):
        self.inner, self.known = KalmanCombiner(vectors, layers), np.zeros((vectors, layers), bool)
        self.observe, self.symbols = self.inner.observe, np.zeros((vectors, layers), complex)

    def forget(self, new):
        self.inner.forget(new)
        self.known &= ~new

    def condition(self, known, symbols):
        self.inner.condition(known, symbols)
        self.known |= known
        self.symbols[known] = symbols[known]

    def triangle(self):
        r, z = self.inner.triangle()
        z = z - np.einsum("vrl,vl->vr", r, self.symbols * self.known)
        r = np.where(self.known[..., None] | self.known[:, None], np.eye(z.shape[1]), r)
        return 1j * r, 1j * z * ~self.known


@pytest.mark.parametrize(
    "link",
    [
        {"cancel": "soft"},
        {"cancel": "cshic"},
        {"cancel": "cihic"},
        {"cancel": "crc", "detector": "zf"},
        {"cancel": "crc", "detector": "qrmc"},
        {"blanking": True, "detector": "qrmc"},
    ],
    ids=str,
)
def test_an_own_combiner_takes_any_cancellation(link):
    link = link | {"tx_correlation": 0.5}
    expected = undecoded(**link)
    assert undecoded(combiner=Plain, **link) == pytest.approx(expected, abs=0.01)
    assert 0.02 < expected[1] < 0.99


def test_an_own_detector_gains_from_priors_as_the_built_in_search_does():
    link = {"arq": "single", "modulation": "qpsk", "rounds": 1, "tx_correlation": 0.4}
    ours = undecoded(detector=example("exhaustive"), cancel="soft", **link)
    assert ours == pytest.approx(undecoded(detector="qrm", cancel="soft", **link), abs=0.01)
    assert ours[0] < 0.8 * undecoded(detector=example("exhaustive"), **link)[0]


def test_what_own_code_lacks_is_named():
    class Marginal:
        forget = observe = estimate = None

    for settings, cause in [
        ({"detector": example("max_log_lmmse"), "cancel": "soft"}, "named priors"),
        ({"combiner": Marginal, "detector": "ep"}, "method triangle"),
        ({"combiner": Marginal, "cancel": "cshic"}, "method triangle"),
        ({"combiner": example("MatchedSum"), "cancel": "soft"}, "method condition"),
        ({"combiner": Plain, "detector": "qrmc", "rearrange": "bsi"}, "joint detection"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            Settings(**settings)


def test_a_sweep_with_own_code_runs_on_workers_and_resumes_only_with_that_code(tmp_path):
    call = LINK | {"out": tmp_path / "a.json", "detector": example("max_log_lmmse")}
    first = simulate(3, **call | {"workers": 2})
    assert first.points[0]["undecoded"] == undecoded(detector=call["detector"])
    assert simulate([3, 4], **call).points[0] == first.points[0]
    with pytest.raises(SettingsError, match="custom:max_log_lmmse"):
        simulate(3, **call | {"detector": lambda r, z, points: 0})


@pytest.mark.parametrize("own", [{"detector": "max_log_lmmse"}, {"combiner": "MatchedSum"}])
def test_the_receiver_block_runs_them(own):
    link, heard, pdus = Settings(frame_symbols=6, snr=5, arq="single"), [], [b"a" * 3000, b"b"]
    transmitter = blocks.HarqTransmitter(link, source=pdus, session=0)
    receiver = blocks.HarqReceiver(
        link, deliver=heard.append, **{k: example(v) for k, v in own.items()}
    )
    graph, channel = gr.top_block(), blocks.MimoChannel(link)
    for antenna in range(2):
        graph.connect((transmitter, antenna), (channel, antenna), (receiver, antenna))
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    blocks.run(graph)
    assert heard == pdus and receiver.counters()["retransmissions"] > 0


def test_wrong_shapes_and_names_in_text_are_refused():
    with pytest.raises(ValueError, match="must give"):
        undecoded(detector=lambda r, z, points: np.zeros(z.shape))
    with pytest.raises(SettingsError, match="only Python"):
        Settings(detector="custom:os.system:0")
