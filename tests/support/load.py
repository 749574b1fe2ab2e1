"""Steady traffic that costs little CPU, and what a process uses meanwhile."""

import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from support.hosts import Host

TICK_S = 0.01


class Load:
    """During a `with` block, sends `make(0)`, `make(1)` and so on. It never hurries to catch up."""

    def __init__(self, host: Host, per_second: int, make: Callable[[int], bytes]) -> None:
        self._socket = host.socket(socket.SOCK_RAW, socket.AF_PACKET)
        self._socket.bind((host.link, 0))
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, args=(round(per_second * TICK_S), make))
        self.sent = 0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _send(self, per_tick: int, make: Callable[[int], bytes]) -> None:
        # A veth cable keeps the order only of frames sent from one CPU.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        due = time.monotonic()
        while not self._stop.wait(due - time.monotonic()):
            for _ in range(per_tick):
                self._socket.send(make(self.sent))
                self.sent += 1
            due = max(due + TICK_S, time.monotonic())


class Usage(NamedTuple):
    rss: int
    descriptors: int
    unfinished_files: int  # those of the descriptors that are files being written
    cpu_s: float


def open_paths(pid: int) -> list[str]:
    paths = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            paths.append(os.readlink(link))
    return paths


def usage(pid: int) -> Usage:
    # The fields after the name, which may hold spaces. proc(5) numbers the first of them 3.
    field = dict(enumerate(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split(), start=3))
    paths = open_paths(pid)
    return Usage(
        rss=int(field[24]) * os.sysconf("SC_PAGESIZE"),
        descriptors=len(paths),
        unfinished_files=sum(path.endswith(".mcap.part") for path in paths),
        cpu_s=(int(field[14]) + int(field[15])) / os.sysconf("SC_CLK_TCK"),
    )
