"""Writing a file so that a full disk or a kill leaves the old one whole."""

from pathlib import Path

from harqcomb.files.partial import PartialFile, is_stream


def write_atomically(path: str | Path, content: bytes) -> None:
    """Replace a file, or the file that a link points to. A device or pipe is simply written."""
    if is_stream(path):
        Path(path).write_bytes(content)
        return
    partial = PartialFile(Path(path))
    try:
        partial.write(content)
        partial.commit()
    except BaseException:
        partial.discard()
        raise
    partial.close()
