"""Allow only one run at a time to write to a results file."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from fracmodels.support.errors import InputError

_UNSUPPORTED_ERRORS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
"""The errors of network drives that do not support the system's locks."""


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Use the system's lock, which a killed process releases. Without one, use a marker file."""
    import filelock

    target = Path(os.path.realpath(path))
    marker = target.with_name(f".{target.name}.lock")
    with contextlib.ExitStack() as stack:
        try:
            try:
                stack.enter_context(filelock.FileLock(marker, timeout=0))
            except (OSError, NotImplementedError) as error:
                if isinstance(error, OSError) and error.errno not in _UNSUPPORTED_ERRORS:
                    raise
                _remove(marker)
                marker = marker.with_suffix(".held")
                stack.enter_context(filelock.SoftFileLock(marker, timeout=0))
            else:
                stack.callback(_remove, marker)
        except filelock.Timeout:
            raise InputError(
                f"{path}: another run is writing to it. Wait, or name another file. "
                f"If there is no other run, delete {marker}."
            ) from None
        yield


def _remove(marker: Path) -> None:
    with contextlib.suppress(OSError):
        marker.unlink()
