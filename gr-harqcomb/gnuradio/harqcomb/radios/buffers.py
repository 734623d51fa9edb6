"""The sizes of the buffers next to a radio, in samples of each antenna."""

import math
from typing import Any

from gnuradio.harqcomb._runtime.supervision import say

_BACKLOG_SECONDS = 0.25
_PIECE_SECONDS = 0.005
_MOST_AHEAD = 1 << 25  # 256 MB


def backlog_samples(rate: float, longest_burst: int) -> int:
    """How far a receiver may fall behind."""
    return max(min(round(_BACKLOG_SECONDS * rate), 1 << 22), 8 * longest_burst)


def piece_samples(rate: float, longest_burst: int) -> int:
    """How many a radio's source gives at a time.

    A call to Python for each of the radio's packets would cost more than the receiver. A piece of
    more than a frame would hold its feedback up.
    """
    return max(min(round(_PIECE_SECONDS * rate), longest_burst), 2048)


def lead_samples(rate: float, seconds: float) -> int:
    """What waits on the host, for a sender to be so many seconds ahead."""
    if seconds * rate > _MOST_AHEAD:
        say(
            f"at this sample rate the host holds only {_MOST_AHEAD / rate:.2f} s of samples, so "
            "the air may not be filled. Shorten lead."
        )
    return min(math.ceil(seconds * rate), _MOST_AHEAD)


def keep_for_restart(block: Any) -> None:
    """Call it as a stock block stops. GNU Radio has noted each buffer's size as a maximum, and
    would then give the next run a buffer of the default size."""
    for port in range(block.output_signature().max_streams()):
        block.set_max_output_buffer(port, -1)
