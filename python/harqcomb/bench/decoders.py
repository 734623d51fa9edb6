"""The fixed-point decoders, on BPSK over AWGN."""

from collections.abc import Callable
from math import log

import numpy as np

from harqcomb.bench.peers import itpp
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import time_calls
from harqcomb.coding.base import ChannelCode, Decoder
from harqcomb.coding.code_blocks import CodeBlocks, payload_size
from harqcomb.coding.codes import find_code
from harqcomb.coding.ldpc.nr import NrCode
from harqcomb.coding.turbo.bcjr import MAX_LOG
from harqcomb.coding.turbo.decoder import BcjrDecoder
from harqcomb.coding.turbo.umts import UmtsCode
from harqcomb.settings import Settings
from harqcomb.simd import Bits, Floats, Integers

_LDPC_ITERATIONS, _LDPC_BATCH = 10, 64
_LDPC_NR, _LDPC_NR_WORDS = "nr:3744", 256
_HOPELESS_EBN0 = -2.0
_BLOCK_ERROR_RATE, _COMPARED_EBN0, _STEP = 0.01, 2.0, 0.25
_NR_ITERATIONS, _NR_WORDS, _NR_EBN0 = 6, 16, 2.5
_TURBO_ITERATIONS, _TURBO_BATCH, _TURBO_EBN0 = 6, 32, 0.7


class _Words:
    """Random codewords, with the same noise at every Eb/N0. sent: the positions, unless all."""

    def __init__(self, code: ChannelCode, count: int, sent: Integers | None = None) -> None:
        punctured = np.isin(
            np.arange(code.n), np.arange(code.n) if sent is None else sent, invert=True
        )
        rng, self._rate = np.random.default_rng(0), code.k / (code.n - punctured.sum())
        self._messages = rng.integers(0, 2, (count, code.k), np.uint8)
        self._signs = 1 - 2 * code.encode(self._messages).astype(np.float32)
        self._noise = rng.standard_normal(self._signs.shape, np.float32)
        self._signs[:, punctured] = self._noise[:, punctured] = 0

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
    code, count, calls = find_code(Settings().code), run.size(8192, 1024), run.size(512, 32)
    result.work = (
        f"{_LDPC_ITERATIONS} iterations, from float32 LLRs to payloads with their CRC checked. "
        f"Timed on words too noisy to stop early. Error rates at Eb/N0 = {_COMPARED_EBN0:g} dB, of "
        f"{count} words of the default code and {_LDPC_NR_WORDS} of the other"
    )
    result.method = f"message bits in CPU time, median of {calls} calls of {_LDPC_BATCH} words"

    def add(name: str, code: ChannelCode, kind: str, words: _Words) -> Decoder:
        decoder = code.decoder(kind, _LDPC_ITERATIONS)
        batches = words.llrs(_HOPELESS_EBN0).reshape(-1, _LDPC_BATCH, code.n)[:16]
        seconds = _time_blocks(decoder, code.k, [batches[i % len(batches)] for i in range(calls)])
        errors = words.errors(decoder.decode(words.llrs(_COMPARED_EBN0)).bits)
        result.add(name, _LDPC_BATCH * code.k / seconds / 1e6, "Mbit/s", **errors)
        return decoder

    words = _Words(code, count)
    fixed = add(code.name, code, "fixed", words)
    floating = add(f"{code.name}, float min-sum", code, "min-sum", words)
    longer = find_code(_LDPC_NR)
    sent = longer.sent_positions("full-ir", longer.usual_bits, 2)
    for rounds, name in ((1, "rate 1/2"), (2, "two rounds of full-ir")):
        add(f"{_LDPC_NR}, {name}", longer, "fixed", _Words(longer, _LDPC_NR_WORDS, sent[:rounds]))
    name = f"dB behind float min-sum at a block error rate of {_BLOCK_ERROR_RATE}"
    result.at_most(name, _needed_ebn0(fixed, words) - _needed_ebn0(floating, words), 0.15)


def _time_blocks(decoder: Decoder, k: int, batches: list[Floats]) -> float:
    """As the receiver calls it. batches: (_LDPC_BATCH, n) each."""
    keys, passed, size = (
        np.zeros(_LDPC_BATCH, np.uint64),
        np.zeros(_LDPC_BATCH, bool),
        payload_size(k),
    )
    blocks = CodeBlocks(keys, np.zeros((_LDPC_BATCH, size), np.uint8), passed, size)
    iterations, seconds = time_calls(
        lambda llrs: decoder.decode_blocks(llrs, None, blocks), batches
    )
    _check_full(decoder, min(iterations) / _LDPC_BATCH)
    return seconds


def _check_full(decoder: Decoder, iterations: float) -> None:
    if iterations < decoder.iterations:
        raise BenchError("the decoder stopped early, so its speed is not that of full iterations")


def nr(run: Run, result: Result) -> None:
    code, calls = NrCode("8448:bg1"), run.size(2048, 256)
    result.work = (
        f"5G NR base graph 1, Z = {code.z}, rate 1/3, {_NR_ITERATIONS} iterations, from float32 "
        f"LLRs to bits. Timed on words too noisy to stop early. Error rates of {_NR_WORDS} words "
        f"at Eb/N0 = {_NR_EBN0:g} dB"
    )
    result.method = f"message bits in CPU time, median of {calls} calls of one word"
    words = _Words(code, _NR_WORDS, np.arange(2 * code.z, code.n))
    decoder = code.decoder("fixed", _NR_ITERATIONS)
    singles = words.llrs(_HOPELESS_EBN0)[:, None]
    batches = [singles[i % _NR_WORDS] for i in range(calls)]
    iterations, seconds = time_calls(lambda llrs: decoder.decode(llrs).iterations, batches)
    _check_full(decoder, np.min(iterations))
    errors = words.errors(decoder.decode(words.llrs(_NR_EBN0)).bits)
    result.add("harqcomb", code.k / seconds / 1e6, "Mbit/s", **errors)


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
