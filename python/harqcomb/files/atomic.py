"""Writing a file so that a full disk or a kill leaves the old one whole."""

import os
from pathlib import Path


def write_atomically(path: str | Path, content: bytes) -> None:
    """Replace a file, or the file that a link points to. A device or pipe is simply written."""
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_bytes(content)
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name[:200]}.{os.getpid()}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def same_file(first: str | Path, second: str | Path) -> bool:
    """Whether two names, links included, lead to one existing file."""
    return Path(first).exists() and Path(second).exists() and Path(first).samefile(second)
