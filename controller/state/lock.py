"""One daemon per state folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.inputs.errors import InputError, RunError


class AlreadyRunningError(RunError):
    """Another process holds the state folder."""


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder. The kernel lets go when the process dies, however it dies.

    The lock is on the folder itself, so it needs no free space and leaves no file that only root can open.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"state.folder: cannot use {folder}: {error.strerror}") from error
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AlreadyRunningError(f"another emsd is already running on {folder}") from None
        yield
    finally:
        os.close(descriptor)


def is_held(folder: Path) -> bool:
    try:
        if folder.is_dir():
            with exclusive(folder):
                pass
    except AlreadyRunningError:
        return True
    return False
