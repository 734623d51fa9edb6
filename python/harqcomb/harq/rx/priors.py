"""What a decoder has learnt of a code block, as priors for the detector."""

import numpy as np

from harqcomb.detection.base import Priors
from harqcomb.harq.layout import Layout
from harqcomb.simd import Floats, Integers, Mask, kernel


@kernel
def _priors_as_sent(
    failed: Mask,
    rounds: Integers,
    positions: Integers,
    signs: Floats | None,
    own: Floats,
    total: Floats,
    clipped: Floats,
    decoded: Floats,
    extrinsic: Floats,
    posterior: Floats,
) -> None:
    """Fill in the failed blocks' priors, in one pass where NumPy would take ten.

    own: this transmission's LLRs, in the order sent. total: those of all rounds, in the order of
    the codeword, as are the decoder's input `clipped` and its output `decoded`.
    """
    blocks, streams, count = own.shape
    for block in range(blocks):
        for stream in range(streams):
            if not failed[block, stream]:
                continue
            word, sent = (block, stream), rounds[block, stream]
            heard, given, found = total[word], clipped[word], decoded[word]
            said, outside, whole = own[word], extrinsic[word], posterior[word]
            for i in range(count):
                at = positions[sent, i]
                sign = np.float32(1) if signs is None else signs[sent, i]
                outside[i] = sign * (found[at] - given[at] + heard[at]) - said[i]
                whole[i] = sign * found[at]


def fill_priors(
    layout: Layout, failed: Mask, rounds: Integers, llrs: tuple[Floats, ...], priors: Priors
) -> None:
    """Write those of the failed (blocks, streams), which were sent in these rounds.

    llrs: this transmission's, (blocks, streams, coded bits); then, each (blocks, streams, n), the
    sum over all rounds, that sum as the decoder took it, and the decoder's output.
    """
    own, *codewords = llrs
    fits = own.shape == priors.extrinsic.shape == (*layout.shape, layout.coded_bits)
    fits &= all(each.shape == (*layout.shape, layout.code.n) for each in codewords)
    if not (fits and failed.shape == layout.shape and rounds.max() < len(layout.positions)):
        raise ValueError(f"expected LLRs and rounds of this link for {layout.shape} blocks")
    _priors_as_sent(failed, rounds, layout.positions.view(np.uint64), layout.signs, *llrs, *priors)
