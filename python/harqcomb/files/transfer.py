"""A file as a run of PDUs, and back.

Each PDU starts with `HF`, a version, a kind, the transfer's number (32 bits) and an offset
(64 bits), little-endian. A data PDU goes on with the bytes at that offset. In the last PDU the
offset is the file's size, and its SHA-256 follows.
"""

import hashlib
import secrets
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, NamedTuple, Self

from harqcomb.files.partial import PartialFile, is_stream, write_error
from harqcomb.settings import SettingsError

VERSION = 1
CHUNK_BYTES = 16384
_MAGIC = b"HF"
_DATA, _END = 0, 1
_PREFIX = struct.Struct("<2sBBIQ")
_MAX_OFFSET = 1 << 44
_RECEIPT = struct.Struct("<3s?II")
_RECEIPT_START = b"HR" + bytes([VERSION])


class Receipt(NamedTuple):
    """What a receiver has of a file. It is packed as `HR`, the version, then these fields.

    whole: it has verified that transfer. receiver: a number that it drew when it started.
    """

    whole: bool
    receiver: int
    transfer: int

    def pack(self) -> bytes:
        return _RECEIPT.pack(_RECEIPT_START, *self)

    @classmethod
    def unpack(cls, data: bytes) -> Self | None:
        fits = len(data) == _RECEIPT.size and data.startswith(_RECEIPT_START)
        return cls(*_RECEIPT.unpack(data)[1:]) if fits else None


def open_input(path: str | Path) -> BinaryIO:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}.") from None


class Chunks:
    """The PDUs of a file, read as they are asked for.

    size: bytes of the file so far. overhead: the other bytes in those PDUs.
    """

    def __init__(self, file: BinaryIO, number: int, *, rewind: bool = False) -> None:
        self._file, self._number, self._rewind = file, number, rewind
        self.size = self.overhead = 0

    def __iter__(self) -> Iterator[bytes]:
        digest = hashlib.sha256()
        if self._rewind:
            self._file.seek(0)
        while data := self._file.read(CHUNK_BYTES):
            digest.update(data)
            prefix = _PREFIX.pack(_MAGIC, VERSION, _DATA, self._number, self.size)
            self.size, self.overhead = self.size + len(data), self.overhead + _PREFIX.size
            yield prefix + data
        self.overhead += _PREFIX.size + digest.digest_size
        yield _PREFIX.pack(_MAGIC, VERSION, _END, self._number, self.size) + digest.digest()


class Assembler:
    """Writes the PDUs of a transfer to a partial file, which `close` renames if it is verified.

    A piece that never came is left as zeros. A device or pipe gets the bytes up to the first gap.
    If the sender starts again, so does this. With no target, the file is only verified.

    size: bytes that arrived. expected: the file's size, once known. kept: the partial file, if
    one was left. foreign: PDUs that are not part of a file in this version of the format.
    """

    def __init__(self, target: str | Path | None) -> None:
        self._target = None if target is None else Path(target)
        self._partial: PartialFile | None = None
        self._device: BinaryIO | None = None
        self._number: int | None = None
        self.complete, self.foreign = False, 0
        self.kept: Path | None = None
        self._name = secrets.randbits(32)
        if self._target and is_stream(self._target):
            try:
                self._device = self._target.open("wb")
            except OSError as error:
                raise write_error(self._target, error) from None
        self._begin()

    def _begin(self) -> None:
        self._digest, self._next, self.size = hashlib.sha256(), 0, 0
        self.expected: int | None = None
        if self._target and not self._device:
            self._partial = PartialFile(self._target)

    def add(self, pdu: bytes) -> None:
        known = len(pdu) >= _PREFIX.size and pdu.startswith(_MAGIC + bytes([VERSION]))
        kind, number, offset = _PREFIX.unpack_from(pdu)[2:] if known else (None, 0, 0)
        if kind not in (_DATA, _END) or offset > _MAX_OFFSET:
            self.foreign += 1
            return
        if self.complete or not self._follows(number) or offset < self._next:
            return
        body = memoryview(pdu)[_PREFIX.size :]
        if kind == _END:
            self.expected = offset
            self.complete = self.size == offset and body == self._digest.digest()
            return
        if self._partial:
            if offset != self._next:
                self._partial.file.seek(offset)
            self._partial.write(body)
        elif self._device and offset == self.size:
            self._device.write(body)
        self._digest.update(body)
        self._next, self.size = offset + len(body), self.size + len(body)

    def receipt(self) -> Receipt:
        return Receipt(self.complete, self._name, self._number or 0)

    def _follows(self, number: int) -> bool:
        """Whether the PDUs of this transfer are the ones to take."""
        if self._number not in (None, number):
            if self._device and self.size:
                return False
            self._end()
            self._begin()
        self._number = number
        return True

    def _end(self) -> None:
        partial, self._partial = self._partial, None
        if partial is None:
            return
        if not (self.complete or self.size):
            partial.discard()
            return
        with closing(partial):
            if self.complete:
                partial.commit()
            else:
                partial.sync()
        # Only the last attempt is kept, however often the sender starts again.
        if self.kept:
            self.kept.unlink(missing_ok=True)
        self.kept = None if self.complete else partial.path

    def close(self) -> None:
        self._end()
        if self._device:
            self._device.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self.close()
