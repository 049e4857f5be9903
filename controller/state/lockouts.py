"""Devices that an operator has locked out.

Each is an empty file and not a row, so that a lock-out holds even when the database is corrupt.
"""

from pathlib import Path

from drivers.inputs.errors import RunError

SUFFIX = ".lockout"


def locked_out(folder: Path) -> frozenset[str]:
    """Raises OSError if the folder cannot be listed: that must not pass for "none"."""
    try:
        return frozenset(path.stem for path in folder.iterdir() if path.suffix == SUFFIX)
    except FileNotFoundError:
        return frozenset()


def set_lockout(folder: Path, device: str, *, locked: bool) -> None:
    path = folder / f"{device}{SUFFIX}"
    try:
        if locked:
            folder.mkdir(parents=True, exist_ok=True)
            path.touch()
        else:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{path}: {error.strerror}; the lock-out of {device} is unchanged") from error
