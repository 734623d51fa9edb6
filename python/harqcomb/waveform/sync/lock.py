"""What is known of a burst once its head has been received."""

from typing import NamedTuple

from harqcomb.waveform.shape import Shape


class Lock(NamedTuple):
    """What the head tells the rest of a receiver.

    start: the column where the burst begins, by its first strong path. earliest, latest: delays
    from there of the first and last path seen. strong: the same for paths within 20 dB of the
    strongest. cfo: in cycles a sample. shape: None unless the header is a long one.
    is_clear: its signal was well above all else that was heard.
    """

    header: bytes
    start: int
    earliest: int
    latest: int
    strong: tuple[int, int]
    cfo: float
    shape: Shape | None
    is_clear: bool = True
