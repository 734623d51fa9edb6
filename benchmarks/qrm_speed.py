"""`qrm` beside Sionna's K-best: the same vectors and survivors, on one core.

Each starts from y and H in its own memory layout, and is timed through QR decomposition, ordering,
search and LLRs. Sionna is skipped where it is not installed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sionna_kbest import NOT_INSTALLED

from harqcomb.combining.base import NEW
from harqcomb.combining.qr import QrBelief
from harqcomb.detection.choice import make_detector
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Complex, Floats, Integers


def run_ours(settings: Settings, received: Complex, channel: Complex) -> tuple[Floats, Floats]:
    """LLRs as (calls, vectors, tx, bits), and the CPU seconds of each call."""
    calls, vectors, _, tx = channel.shape
    belief, detector = QrBelief(vectors, tx), make_detector(settings, vectors)
    changes, rounds = np.full(belief.grid, NEW, np.uint8), np.zeros((1, tx), np.int64)
    llrs = np.ones((calls, 1, tx, vectors * settings.bits_per_symbol), np.float32)
    seconds = np.zeros(calls)
    for call in (0, *range(calls)):  # the first compiles
        observation = Observation.whiten(received[call], channel[call], 1)
        started = time.thread_time()
        belief.update(changes, observation)
        detector.detect(belief, rounds == 0, llrs[call], rounds)
        seconds[call] = time.thread_time() - started
    return llrs.reshape(calls, tx, vectors, -1).swapaxes(1, 2), seconds


def run_peer(
    python: str, settings: Settings, received: Complex, channel: Complex
) -> tuple[str, Floats, Floats] | None:
    with tempfile.TemporaryDirectory() as folder:
        source, target = f"{folder}/work.npz", f"{folder}/result.npz"
        sizes = {"survivors": settings.survivors, "bits": settings.bits_per_symbol}
        np.savez(source, received=received, channel=channel, **sizes)
        command = [python, str(Path(__file__).with_name("sionna_kbest.py")), source, target]
        try:
            ended = subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=False)
        except OSError as error:
            sys.exit(f"cannot run {python}: {error.strerror}")
        if ended.returncode == NOT_INSTALLED:
            print(f"Sionna: skipped, as it is not installed for {python}")
            return None
        if ended.returncode:
            sys.exit("Sionna's K-best failed")
        with np.load(target) as result:
            return f"Sionna {result['version']}", result["llrs"], result["seconds"]


def report(name: str, llrs: Floats, seconds: Floats, bits: Integers) -> float:
    """Prints the error rates, and gives vectors per CPU second in the median call."""
    wrong, rate = (llrs < 0) != bits, float(bits.shape[1] / np.median(seconds))
    print(
        f"{name}: {rate / 1e6:.4f} M vectors/s, bit error rate {wrong.mean():.3e}, "
        f"vector error rate {wrong.any(axis=(2, 3)).mean():.3e}"
    )
    return rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--antennas", default="4x4")
    parser.add_argument("--modulation", default="16qam")
    parser.add_argument("--survivors", default=16)
    parser.add_argument("--snr", default=14, help="1/sigma^2 in dB")
    parser.add_argument("--batch", type=int, default=2048, help="vectors in a call")
    parser.add_argument("--calls", type=int, default=32)
    parser.add_argument("--peer-python", metavar="PATH", default=sys.executable)
    options = parser.parse_args()
    if min(options.batch, options.calls) < 1:
        parser.error("batch and calls must be at least 1")
    given = {name: vars(options)[name] for name in ("antennas", "modulation", "survivors", "snr")}
    try:
        settings = Settings.from_mapping(given | {"detector": "qrm"}, simulation=True)
    except SettingsError as error:
        parser.error(str(error))

    rng, size = np.random.default_rng(0), (options.calls, options.batch)

    def gaussian(*shape: int) -> Complex:
        return (rng.standard_normal((*size, *shape, 2), np.float32) * 0.5**0.5).view("F")[..., 0]

    constellation = points(settings.bits_per_symbol)
    labels = rng.integers(len(constellation), size=(*size, settings.tx))
    channel = gaussian(settings.rx, settings.tx) * 10 ** (settings.snr / 20)
    received = np.einsum("cvrt,cvt->cvr", channel, constellation[labels]) + gaussian(settings.rx)
    bits = labels[..., None] >> np.arange(settings.bits_per_symbol) & 1
    print(
        f"{settings.antennas} {settings.modulation}, {settings.survivors} survivors, "
        f"{options.calls * options.batch} vectors at {settings.snr:g} dB"
    )
    speed = report("harqcomb", *run_ours(settings, received, channel), bits)
    if peer := run_peer(options.peer_python, settings, received, channel):
        print(f"ratio: {speed / report(*peer, bits):.1f}")


if __name__ == "__main__":
    main()
