"""Files as bytes: written in one step, and read only up to a limit."""

import errno
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

#: A million agents with three edges each take 200 MB. Reading needs about seven times the size.
MOST_BYTES = 500 * 10**6

_CHUNK = 2**20


def path_of(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name or a Path, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def read(path: Path) -> bytearray:
    """The contents of a file. A pipe does not tell its size, so the bytes are counted too."""
    data = bytearray()
    with path.open("rb") as file:
        _require_small(os.fstat(file.fileno()).st_size)
        while chunk := file.read(_CHUNK):
            data += chunk
            _require_small(len(data))
    return data


def write(path: Path, data: bytes) -> None:
    """Replace a file by a finished one, so that a failure leaves the old contents whole."""
    _require_small(len(data))
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file. Pass a file name, such as design.json.")
    # Renaming asks only the folder for permission, and would overrule a file that is read-only.
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _require_small(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(
            f"The file is too large: it has at least {size:,} bytes, and the limit for a design "
            f"is {MOST_BYTES:,}."
        )
