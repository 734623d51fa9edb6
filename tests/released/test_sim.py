"""`sim` gives the counts that each release gave for the same arguments.

On the machine that stored them, they are equal to the bit. Another processor rounds differently,
which can turn a few packets, and the margins allow for no more than that.
"""

import numpy as np
import pytest

from support.commands import command
from support.released import RELEASES, SAMPLES, stored

KEPT = [(each, line) for each in RELEASES for line in stored(f"{each}/sim.json")["kept"]]
CORRECTED = stored("0.1/sim.json")["corrected"]


def simulated(release, line, capfd, monkeypatch):
    monkeypatch.chdir(SAMPLES / release)
    ran = command(capfd, "sim", *line.split(), "--packets", 1, "--workers", 1, "--json")
    assert ran.status == 0, ran.err
    return ran.result["points"]


@pytest.mark.parametrize(("release", "line"), KEPT)
def test_a_command_gives_the_same_counts(release, line, capfd, monkeypatch):
    points = stored(f"{release}/sim.json")["kept"][line]
    for then, now in zip(points, simulated(release, line, capfd, monkeypatch), strict=True):
        counts = [now["packets"], *np.multiply(now["undecoded"], now["packets"]).round()]
        turned = 1 + then["packets"] // 300
        assert counts == pytest.approx([then["packets"], *then["undecoded"]], abs=turned)
        assert now["ber"][0] == pytest.approx(then["ber"], rel=3e-3, abs=2e-5)
        assert now["throughput"] == pytest.approx(then["throughput"], abs=turned / then["packets"])


@pytest.mark.parametrize("line", CORRECTED)
def test_a_corrected_result_is_better_than_it_was(line, capfd, monkeypatch):
    ((then,), (now,)) = CORRECTED[line], simulated("0.1", line, capfd, monkeypatch)
    assert now["throughput"] > then["throughput"] + 0.02
