"""Small file systems that only this process and its children see."""

import ctypes
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from support.process import Arg, run

KIB, MIB = 1 << 10, 1 << 20
CLONE_NEWNS = 0x20000


def keep_mounts_private() -> None:
    """From here on, mounts vanish with this process, however it ends."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNS) != 0:
        raise OSError(ctypes.get_errno(), "cannot make a mount namespace; run as root, as tests/run does")
    run("mount", "--make-rprivate", "/")


@contextmanager
def mounted(place: Path, *how: Arg) -> Iterator[Path]:
    run("mount", *how, place)
    try:
        yield place
    finally:
        run("umount", "--lazy", place)


@contextmanager
def tmpfs(place: Path, size: int) -> Iterator[Path]:
    place.mkdir()
    with mounted(place, "-t", "tmpfs", "-o", f"size={size}", "none"):
        yield place


def free_bytes(place: Path) -> int:
    status = os.statvfs(place)
    return status.f_bavail * status.f_frsize


def fill(path: Path) -> None:
    """Grow a file until its file system is full."""
    with path.open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(64 * KIB))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
