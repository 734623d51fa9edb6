import hashlib
import io
import os

import numpy as np
import pytest

from harqcomb.files.distinct import check_distinct
from harqcomb.files.transfer import CHUNK_BYTES, Assembler, Chunks
from harqcomb.settings import SettingsError

DATA = np.random.default_rng(0).bytes(3 * CHUNK_BYTES + 5)


def pdus_of(data, number=1):
    return list(Chunks(io.BytesIO(data), number))


def assemble(target, pdus):
    with Assembler(target) as assembler:
        for pdu in pdus:
            assembler.add(pdu)
    return assembler


def test_the_format_is_as_documented():
    number = b"\x07\0\0\0"
    assert pdus_of(b"abc", 7) == [
        b"HF\x01\x00" + number + bytes(8) + b"abc",
        b"HF\x01\x01" + number + b"\x03" + bytes(7) + hashlib.sha256(b"abc").digest(),
    ]


@pytest.mark.parametrize("size", [0, 1, CHUNK_BYTES, len(DATA)])
def test_a_whole_file_replaces_the_earlier_one(size, tmp_path):
    target = tmp_path / "copy"
    target.write_text("earlier")
    target.chmod(0o600)
    assert assemble(target, pdus_of(DATA[:size])).complete
    assert target.read_bytes() == DATA[:size] and target.stat().st_mode & 0o777 == 0o600
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("missing", range(5))
def test_an_incomplete_file_is_kept_apart(missing, tmp_path):
    earlier = [tmp_path / "copy", tmp_path / "copy.partial"]
    for path in earlier:
        path.write_text("earlier")
    pdus = pdus_of(DATA)
    assembler = assemble(earlier[0], pdus[:missing] + pdus[missing + 1 :])
    assert not assembler.complete and all(path.read_text() == "earlier" for path in earlier)
    start = missing * CHUNK_BYTES
    rest = DATA[start + CHUNK_BYTES :]
    assert assembler.kept.read_bytes() == DATA[:start] + (
        bytes(CHUNK_BYTES) + rest if rest else b""
    )


def test_a_wrong_byte_is_noticed(tmp_path):
    pdus = pdus_of(DATA)
    pdus[1] = pdus[1][:-1] + bytes([pdus[1][-1] ^ 1])
    assert not assemble(tmp_path / "copy", pdus).complete
    assert not (tmp_path / "copy").exists()


def test_a_sender_that_starts_again_is_not_mixed_with_the_first(tmp_path):
    assembler = assemble(tmp_path / "copy", pdus_of(DATA)[:2] + pdus_of(DATA[::-1], 2))
    assert assembler.complete and (tmp_path / "copy").read_bytes() == DATA[::-1]
    assert list(tmp_path.iterdir()) == [tmp_path / "copy"]
    receipt = assembler.receipt().pack()
    assert receipt[:4] == b"HR\x01\x01" and receipt[8:] == b"\x02\0\0\0"


def test_other_pdus_are_counted_and_leave_nothing(tmp_path):
    far = b"HF\x01\x00" + bytes(4) + b"\xff" * 8 + b"x"
    assert assemble(tmp_path / "copy", [b"", b"HF", b"HF\x02" + bytes(30), far]).foreign == 4
    assert not list(tmp_path.iterdir())


def test_a_pipe_gets_the_bytes_before_the_first_gap(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    pdus = pdus_of(DATA)
    assert not assemble(tmp_path / "pipe", pdus[:1] + pdus[2:]).complete
    assert os.read(reader, len(DATA)) == DATA[:CHUNK_BYTES]
    os.close(reader)
    assert (tmp_path / "pipe").is_fifo()


def test_an_input_is_recognised_under_another_name(tmp_path):
    (tmp_path / "input").touch()
    (tmp_path / "soft").symlink_to("input")
    (tmp_path / "hard").hardlink_to(tmp_path / "input")
    for name in ("input", "soft", "hard"):
        with pytest.raises(SettingsError, match="overwritten"):
            check_distinct([tmp_path / "input"], [tmp_path / name])
