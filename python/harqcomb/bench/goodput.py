"""The goodput of `--preset goodput` through `loopback`, beside the plain links and capacity."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from harqcomb.bench.recordings import random_file
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import command
from harqcomb.sim.plotting import STYLE, label_axes, save_figure, style

PRESET = "--preset goodput"
#: Flags, by the name of the link. The plain ones send frame format 1.
LINKS = {"plain": "--hopping none", "--adapt": "--hopping none --adapt", PRESET: PRESET}
_DRAWS = 20_000


def capacity(snr: float) -> float:
    """Ergodic, of 2x2 Rayleigh fading that the sender does not know, in bits a channel use."""
    parts = np.random.default_rng(0).standard_normal((_DRAWS, 2, 2, 2))
    gains = np.linalg.svd(parts.view(complex)[..., 0], compute_uv=False) ** 2 / 2
    return float(np.log2(1 + 10 ** (snr / 10) / 2 * gains).sum(axis=1).mean())


def _goodput(run: Run, flags: str, snr: float, file: Path) -> float:
    """Bits of the file for each sample that was sent, from the first frame to the last."""
    try:
        sent = command("loopback", *flags.split(), *run.link.words, "--snr", snr, "--send", file)
    except BenchError as error:
        if flags == PRESET or "the transfer is incomplete" not in str(error):
            raise
        return 0.0  # a fixed rate that the channel cannot carry
    return float(8 * file.stat().st_size / sent["samples"])


def _draw(snrs: list[float], curves: dict[str, list[float]], path: str) -> None:
    with rc_context(STYLE):
        figure = Figure(figsize=(5.2, 3.6), layout="constrained")
        axes = figure.add_subplot()
        limits = [capacity(snr) for snr in snrs]
        axes.plot(snrs, limits, color="0.3", linestyle="--", label="capacity")
        for index, (label, values) in enumerate(reversed(curves.items())):
            axes.plot(snrs, values, label=label, **style(index, index))
        label_axes(axes, "Goodput (bits a sample)", "2x2 on veh-a at 100 Hz, all overhead counted")
        axes.set_ylim(bottom=0)
        axes.legend(frameon=False)
    save_figure(figure, path)


def beside_plain_links(run: Run, result: Result) -> None:
    snrs = run.option("snr", [2.0, 6.0, 10.0, 15.0, 20.0], [10.0])
    result.work = " ".join(["a file through loopback", *run.link.words])
    result.method = "bits of the file for each sample sent, with start and end, in one run each"
    curves: dict[str, list[float]] = {name: [] for name in LINKS}
    for snr in snrs:
        # About two seconds of the air at 7.68 MS/s.
        file = random_file(run, int(capacity(snr) * run.size(1_000_000, 100_000)))
        for name, flags in LINKS.items():
            goodput = _goodput(run, flags, snr, file)
            curves[name].append(result.add(f"{snr:g} dB, {name}", goodput, "bit/sample"))
        *plain, ours = (values[-1] for values in curves.values())
        if any(plain):
            result.add(f"{snr:g} dB, over the better", ours / max(plain), "x")
    if "figure" in run.options:
        _draw(snrs, curves, run.options["figure"])
