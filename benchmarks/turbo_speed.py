"""The fixed turbo decoder beside IT++ max-log: the same LLRs, iterations and extrinsic scaling.

Neither stops early. IT++ needs a C++ compiler and Debian's libitpp-dev, and is skipped without.
"""

import argparse
import ctypes
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from harqcomb.coding.turbo.bcjr import MAX_LOG
from harqcomb.coding.turbo.decoder import TurboDecoder
from harqcomb.coding.turbo.umts import UmtsCode
from harqcomb.settings import SettingsError
from harqcomb.simd import Bits, Floats

Decode = Callable[[Floats], Bits]


def load_itpp() -> ctypes.CDLL | None:
    compiler = shutil.which("c++")
    if compiler is None:
        print("IT++: skipped, as there is no C++ compiler")
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("itpp_turbo.cpp"), f"{folder}/driver.so"
        command = [compiler, "-O2", "-shared", "-fPIC", str(source), "-litpp", "-o", library]
        built = subprocess.run(command, capture_output=True, text=True, check=False)
        if built.returncode:
            reason = built.stderr.partition("\n")[0]
            print(f"IT++: skipped, as its driver did not build against libitpp-dev: {reason}")
            return None
        return ctypes.CDLL(library)


def itpp_decoder(library: ctypes.CDLL, k: int, iterations: int) -> Decode:
    def decode(llrs: Floats) -> Bits:
        bits = np.empty((len(llrs), k), np.uint8)
        library.decode(k, len(llrs), iterations, llrs.ctypes, bits.ctypes)
        return bits

    return decode


def measure(name: str, decode: Decode, llrs: Floats, messages: Bits, batch: int) -> float:
    """Prints the error rates, and gives message bits per CPU second in the median call."""
    decode(llrs[:1])
    rates, errors = [], []
    for first in range(0, len(llrs), batch):
        started = time.thread_time()
        bits = decode(llrs[first : first + batch])
        elapsed = time.thread_time() - started
        sent = messages[first : first + batch]
        rates.append(sent.size / elapsed)
        errors.append(bits[:, : sent.shape[1]] != sent)
    wrong, rate = np.concatenate(errors), float(np.median(rates))
    print(
        f"{name}: {rate / 1e6:.2f} Mbit/s, block error rate {wrong.any(axis=1).mean():.4f}, "
        f"bit error rate {wrong.mean():.2e}"
    )
    return rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", default="2048", help="message bits")
    parser.add_argument("--iterations", type=int, default=6)
    parser.add_argument("--ebn0", type=float, default=0.7, help="Eb/N0 in dB, for BPSK on AWGN")
    parser.add_argument("--batch", type=int, default=32, help="codewords in a call")
    parser.add_argument("--calls", type=int, default=64)
    options = parser.parse_args()
    if min(options.iterations, options.batch, options.calls) < 1:
        parser.error("iterations, batch and calls must be at least 1")
    try:
        code = UmtsCode(options.k)
    except SettingsError as error:
        parser.error(str(error))

    k, rng = code.k, np.random.default_rng(0)
    messages = rng.integers(0, 2, (options.batch * options.calls, k), np.uint8)
    signs, snr = 1.0 - 2.0 * code.encode(messages), 2 * k / code.n * 10 ** (options.ebn0 / 10)
    llrs = (2 * (snr * signs + snr**0.5 * rng.standard_normal(signs.shape))).astype(np.float32)
    print(f"{code.name}, {options.iterations} iterations, {len(llrs)} blocks at {options.ebn0} dB")

    ours = TurboDecoder(code.trellis, code.taps, MAX_LOG, options.iterations, stop_early=False)
    speed = measure("harqcomb", lambda some: ours.decode(some).bits, llrs, messages, options.batch)
    if library := load_itpp():
        triples = np.c_[np.arange(k), np.arange(k, 3 * k).reshape(k, 2)]
        serial = np.ascontiguousarray(llrs[:, np.r_[triples.ravel(), 3 * k : code.n]], np.float64)
        peer = itpp_decoder(library, k, options.iterations)
        print(f"ratio: {speed / measure('IT++', peer, serial, messages, options.batch):.1f}")


if __name__ == "__main__":
    main()
