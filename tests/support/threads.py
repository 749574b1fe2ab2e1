"""Hang one thread of a process that the test started."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from support.process import Process

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000
LIBC = ctypes.CDLL(None, use_errno=True)


def thread_id(process: Process, name: str) -> int:
    def named() -> list[int]:
        tasks = Path(f"/proc/{process.pid}/task").iterdir()
        return [int(task.name) for task in tasks if (task / "comm").read_text() == f"{name}\n"]

    process.wait_until(named, f"a thread named {name!r}")
    return named()[0]


@contextmanager
def hung(process: Process, name: str) -> Iterator[None]:
    """The thread stands still until the end of the block, and the others run on."""
    thread = thread_id(process, name)
    _ptrace(PTRACE_SEIZE, thread)
    _ptrace(PTRACE_INTERRUPT, thread)
    os.waitpid(thread, WAIT_FOR_THREADS)
    try:
        yield
    finally:
        _ptrace(PTRACE_DETACH, thread)


def _ptrace(request: int, thread: int) -> None:
    if LIBC.ptrace(request, thread, None, None) != 0:
        raise OSError(ctypes.get_errno(), f"ptrace request {request:#x} failed")
