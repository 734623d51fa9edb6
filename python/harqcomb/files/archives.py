"""SigMF archives, read in place. The library would unpack a compressed one into memory."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from harqcomb.files.transfer import open_input
from harqcomb.settings import SettingsError

ENDINGS = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
DAMAGE = tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError
#: For each file in an archive, a function that opens that file.
Members = dict[str, Callable[[], Any]]


@contextmanager
def opened(path: Path, stack: ExitStack) -> Iterator[Members]:
    """Damage that shows within the `with` block is named. The files last as long as `stack`."""
    file = stack.enter_context(open_input(path))
    try:
        members = _zip_members(file) if path.suffix == ".zip" else _tar_members(file)
        # macOS adds a file of attributes beside each one.
        yield {name: each for name, each in members.items() if not Path(name).name.startswith("._")}
    except DAMAGE:
        raise SettingsError(f"{path} is not a SigMF archive, or is damaged.") from None
    except RuntimeError:
        raise SettingsError(
            f"{path} has a password, or a compression that Python lacks. Unpack it first."
        ) from None


def _zip_members(file: IO[bytes]) -> Members:
    archive = zipfile.ZipFile(file)
    return {name: partial(archive.open, name) for name in archive.namelist()}


def _tar_members(file: IO[bytes]) -> Members:
    found = []
    with tarfile.open(fileobj=file) as archive, suppress(*DAMAGE):
        for member in archive:
            found.append(member)
    # A cut-off archive may still hold what is needed, but its decompressor must start afresh.
    file.seek(0)
    archive = tarfile.open(fileobj=file)  # noqa: SIM115
    return {each.name: partial(archive.extractfile, each) for each in found if each.isfile()}
