"""The Python examples of the first release's manual still run, also those on internal classes."""

import pytest

from support.manual import blocks
from support.released import SAMPLES

EXAMPLES = blocks(SAMPLES / "0.1/manual.md.txt", "python")
# For each example in turn, what must then be true of its names.
OUTCOMES = [
    "receiver.counters()['pdus_delivered'] == 2",
    "len(received) == 2 and truth.shape == (2, 2, 2, 2)",
    "(decoded.bits == words)[:, : code.k].all()",
    "undecoded[0] > undecoded[-1] and len(figure.axes[0].lines) >= 2",
    "np.mean(np.sign(mean.real) == symbols) > 0.99",
    "channel.shape == (waveform.vectors, 2, 2) and burst.snr > 30",
    "[each['per'] < 0.1 for each in results.points] == [True, True]",
    "results.points[0]['per'] < 0.1",
]


@pytest.mark.parametrize(("code", "outcome"), [*zip(EXAMPLES, OUTCOMES, strict=True)], ids=range(8))
def test_an_example_runs(code, outcome, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    assert eval(outcome, names)
