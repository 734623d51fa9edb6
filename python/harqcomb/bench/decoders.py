"""The fixed-point decoders, on BPSK over AWGN."""

from collections.abc import Callable
from math import log

import numpy as np

from harqcomb.bench.peers import itpp
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import time_calls
from harqcomb.coding.base import ChannelCode, Decoder
from harqcomb.coding.ldpc.nr import NrCode
from harqcomb.coding.ldpc.wimax import WimaxCode
from harqcomb.coding.turbo.bcjr import MAX_LOG
from harqcomb.coding.turbo.decoder import BcjrDecoder
from harqcomb.coding.turbo.umts import UmtsCode
from harqcomb.simd import Bits, Floats

_LDPC_ITERATIONS, _LDPC_BATCH = 10, 64
_HOPELESS_EBN0 = -2.0
_BLOCK_ERROR_RATE, _COMPARED_EBN0, _STEP = 0.01, 2.0, 0.25
_NR_ITERATIONS, _NR_WORDS, _NR_EBN0 = 6, 16, 2.5
_TURBO_ITERATIONS, _TURBO_BATCH, _TURBO_EBN0 = 6, 32, 0.7


class _Words:
    """Random codewords, with the same noise at every Eb/N0. The first bits may be punctured."""

    def __init__(self, code: ChannelCode, count: int, punctured: int = 0) -> None:
        rng, self._rate = np.random.default_rng(0), code.k / (code.n - punctured)
        self._messages = rng.integers(0, 2, (count, code.k), np.uint8)
        self._signs = 1 - 2 * code.encode(self._messages).astype(np.float32)
        self._noise = rng.standard_normal(self._signs.shape, np.float32)
        self._signs[:, :punctured] = self._noise[:, :punctured] = 0

    def llrs(self, ebn0: float) -> Floats:
        snr = 2 * self._rate * 10 ** (ebn0 / 10)
        return np.asarray(2 * snr * self._signs + 2 * snr**0.5 * self._noise, np.float32)

    def errors(self, bits: Bits) -> dict[str, float]:
        """bits: (count, n or k), which start with the decoded messages."""
        wrong = bits[:, : self._messages.shape[1]] != self._messages
        return {"block_error_rate": wrong.any(axis=1).mean(), "bit_error_rate": wrong.mean()}


def _needed_ebn0(decoder: Decoder, words: _Words) -> float:
    """For `_BLOCK_ERROR_RATE`, taking its logarithm as linear between steps."""
    above = None
    for ebn0 in np.arange(1, 6, _STEP).tolist():
        bits = decoder.decode(words.llrs(ebn0)).bits
        rate = max(words.errors(bits)["block_error_rate"], 0.5 / len(bits))
        if above and rate <= _BLOCK_ERROR_RATE:
            return float(ebn0 - _STEP * log(_BLOCK_ERROR_RATE / rate) / log(above / rate))
        above = rate
    raise BenchError(f"the decoder never reaches a block error rate of {_BLOCK_ERROR_RATE}")


def ldpc(run: Run, result: Result) -> None:
    code, count, calls = WimaxCode("1440:1/2"), run.size(8192, 2048), run.size(512, 64)
    result.work = (
        f"{code.name}, {_LDPC_ITERATIONS} iterations, from float32 LLRs to bits. Timed on words "
        f"too noisy to stop early. Error rates of {count} words at Eb/N0 = {_COMPARED_EBN0:g} dB"
    )
    result.method = f"message bits in CPU time, median of {calls} calls of {_LDPC_BATCH} words"
    words, needed = _Words(code, count), []
    batches = words.llrs(_HOPELESS_EBN0).reshape(-1, _LDPC_BATCH, code.n)[:16]
    for name, kind in (("harqcomb", "fixed"), ("harqcomb float min-sum", "min-sum")):
        decoder = code.decoder(kind, _LDPC_ITERATIONS)
        seconds = _time_full_iterations(decoder, [batches[i % 16] for i in range(calls)])
        errors = words.errors(decoder.decode(words.llrs(_COMPARED_EBN0)).bits)
        result.add(name, _LDPC_BATCH * code.k / seconds / 1e6, "Mbit/s", **errors)
        needed.append(_needed_ebn0(decoder, words))
    name = f"dB behind float min-sum at a block error rate of {_BLOCK_ERROR_RATE}"
    result.at_most(name, needed[0] - needed[1], 0.15)


def nr(run: Run, result: Result) -> None:
    code, calls = NrCode("8448:bg1"), run.size(2048, 256)
    result.work = (
        f"5G NR base graph 1, Z = {code.z}, rate 1/3, {_NR_ITERATIONS} iterations, from float32 "
        f"LLRs to bits. Timed on words too noisy to stop early. Error rates of {_NR_WORDS} words "
        f"at Eb/N0 = {_NR_EBN0:g} dB"
    )
    result.method = f"message bits in CPU time, median of {calls} calls of one word"
    words, decoder = _Words(code, _NR_WORDS, 2 * code.z), code.decoder("fixed", _NR_ITERATIONS)
    singles = words.llrs(_HOPELESS_EBN0)[:, None]
    seconds = _time_full_iterations(decoder, [singles[i % _NR_WORDS] for i in range(calls)])
    errors = words.errors(decoder.decode(words.llrs(_NR_EBN0)).bits)
    result.add("harqcomb", code.k / seconds / 1e6, "Mbit/s", **errors)


def _time_full_iterations(decoder: Decoder, batches: list[Floats]) -> float:
    iterations, seconds = time_calls(lambda llrs: decoder.decode(llrs).iterations, batches)
    if np.min(iterations) < decoder.iterations:
        raise BenchError("the decoder stopped early, so its speed is not that of full iterations")
    return seconds


def turbo(run: Run, result: Result) -> None:
    code, calls = UmtsCode("2048"), run.size(48, 8)
    result.work = (
        f"{code.name}, {_TURBO_ITERATIONS} iterations of max-log with no early stop, from float "
        f"LLRs to bits, at Eb/N0 = {_TURBO_EBN0} dB"
    )
    result.method = f"message bits in CPU time, median of {calls} calls of {_TURBO_BATCH} words"
    words = _Words(code, calls * _TURBO_BATCH)
    llrs = words.llrs(_TURBO_EBN0).reshape(calls, _TURBO_BATCH, code.n)

    def add(name: str, decode: Callable[[Floats], Bits], batches: Floats) -> float:
        bits, seconds = time_calls(decode, batches)
        errors = words.errors(np.concatenate(bits))
        return result.add(name, _TURBO_BATCH * code.k / seconds / 1e6, "Mbit/s", **errors)

    decoder = BcjrDecoder(code.trellis, code.taps, MAX_LOG, _TURBO_ITERATIONS, stop_early=False)
    ours = add("harqcomb", lambda some: decoder.decode(some).bits, llrs)
    peer = itpp.turbo_decoder(run.folder, code.k, _TURBO_ITERATIONS)
    result.at_least("ratio to IT++", ours / add("IT++", peer, itpp.in_order(llrs, code.k)), 30)
