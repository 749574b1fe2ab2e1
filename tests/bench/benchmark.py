"""What a benchmark is made of, and how the cost of a running program is read."""

import ctypes
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

# The rows of a table, by their label.
Figures = dict[str, float]


@dataclass(frozen=True)
class Benchmark:
    title: str
    contenders: dict[str, Callable[[], Figures]]  # Busreel first


def cpu_ns(pid: int) -> int:
    """User and system time of all a process's threads so far."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0, f"process {pid} is gone"
    return time.clock_gettime_ns(clock.value)


def peak_rss_bytes(pid: int) -> int:
    """The most memory a process has held, its mapped kernel rings included."""
    [kib] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * 1024
