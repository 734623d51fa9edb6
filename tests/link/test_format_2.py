"""Version 2 of the header and of feedback, against docs/formats.md."""

import itertools
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harqcomb import Settings
from harqcomb.coding.ldpc.wimax_tables import BASE_MATRICES
from harqcomb.harq.grant import Grant
from harqcomb.link.feedback import Feedback, FeedbackError, pack_verdict
from harqcomb.link.header import ForeignHeaderError, HeaderFormat
from harqcomb.link.header.digest import link_digest
from harqcomb.modem.hopping import Hop

PRESET = Settings.from_preset("goodput")
HOPPED = Grant(7, 9, 1, (9, 1), (0, 1), hop=Hop(("phases", "subcarriers"), 3))


def digest(text):
    return struct.pack("<I", zlib.crc32(text.encode()))[:3].hex()


def test_a_header_with_one_group_is_as_documented():
    text = "16qam wimax:2304:1/2 2304 2 chase 2 1 ofdm 54 512 64 golden standard"
    text = text.replace("golden", Settings().allocation)
    data = bytes.fromhex(f"02 01 07000000 09000000 {digest(text)} 53 9100 1200")
    assert HeaderFormat(Settings()).pack(HOPPED) == data
    assert HeaderFormat(Settings(hopping="none")).unpack(data) == HOPPED


def test_a_header_with_groups_is_as_documented():
    form = HeaderFormat(replace(PRESET, ack_groups=2))
    text = f"adapt nr 896 2 full-ir 2 2 ofdm 96 512 64 {PRESET.allocation} wide"
    data = bytes.fromhex(f"02 03 07000000 09000000 {digest(text)} 00 0100 25 7f 00 40 0000")
    grant = Grant(7, 9, 3, (0x103, 0xFFFF03, 0x103, 3), (0, 2, -1, 1), mcs=(5, 31, 0, 0))
    assert form.pack(grant) == data and form.unpack(data) == grant


def test_no_two_codes_share_a_digest():
    codes = [f"wimax:{n}:{rate}" for n in range(576, 2305, 96) for rate in BASE_MATRICES]
    codes += [f"{family}:{k}" for family in ("nr", "umts") for k in range(256, 4097, 128)]
    assert len({link_digest(Settings(code=code)) for code in codes}) == len(codes)


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        ({"modulation": "qpsk"}, "modulation is qpsk, not 16qam"),
        ({"frame_symbols": 12}, "frame-symbols is 12, not 54"),
        ({"prefix": 32}, "prefix is 32, not 64"),
        ({"band": "wide"}, "band is wide, not standard"),
        ({"retransmit": "ir"}, "retransmit is ir"),
        ({"code": "nr:1000"}, "code"),
    ],
)
def test_a_header_of_another_link_names_the_difference(theirs, cause):
    with pytest.raises(ForeignHeaderError, match=cause):
        HeaderFormat(Settings()).unpack(HeaderFormat(Settings(**theirs)).pack(HOPPED))


FORMS = [(HeaderFormat(each), each) for each in (PRESET, Settings(), Settings(adapt=True))]


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from(FORMS), st.binary(min_size=66, max_size=66), st.sampled_from([18, 22, 66]))
def test_any_header_with_the_right_digest_is_refused_or_within_the_link(link, junk, size):
    form, own = link
    try:
        grant = form.unpack((b"\2\0" + junk[:8] + link_digest(own) + junk[8:])[:size])
    except ForeignHeaderError:
        return
    assert len(grant.rounds) == len(grant.packets) == own.ack_groups * own.streams
    assert -1 <= min(grant.rounds) <= max(grant.rounds) < own.rounds
    assert all(0 <= mcs < (32 if own is PRESET else 16) for mcs in grant.mcs)


def test_feedback_with_wide_verdicts_is_as_documented_and_refused_if_damaged():
    decoded = np.zeros((5, 2), bool)
    decoded[0, 1] = decoded[4, 1] = True
    feedback = Feedback(7, 9, pack_verdict(decoded) + bytes(2), qualities=b"\5\6", width=2)
    body = bytes.fromhex("4851 02 02 07000000 09000000 0200 0200 0282 0000 05 06")
    message = body + struct.pack("<I", zlib.crc32(body))
    assert feedback.pack() == message and Feedback.unpack(message) == feedback
    assert np.array_equal(feedback.decoded(0, (5, 2)), decoded)
    assert feedback.decoded(1, (5, 2)) is None
    for frames, width in itertools.product((0, 2, 257), (0, 1, 9999)):
        forged = body[:12] + struct.pack("<HH", frames, width) + body[16:]
        with pytest.raises(FeedbackError):
            Feedback.unpack(forged + struct.pack("<I", zlib.crc32(forged)))
