"""What a benchmark is made of, and how the cost of a running program is read."""

import ctypes
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from support.process import Arg

# The rows of a table, by their label.
Figures = dict[str, float]


@dataclass(frozen=True)
class Goal:
    """A bound on the median of a figure, or on its ratio to that of a peer."""

    figure: str
    relation: str  # "at most", "under" or "at least"
    bound: float
    peer: str | None = None
    of: str | None = None  # the first contender, unless named


@dataclass(frozen=True)
class Benchmark:
    title: str
    contenders: dict[str, Callable[[], Figures]]  # Busreel first
    goals: Sequence[Goal] = ()
    is_exact: bool = False  # every run gives the same figures, and no contender is another's peer


def timed(*command: Arg, output: Path = Path("/dev/null")) -> Figures:
    """Run a command to its end. GNU time reads its memory, as a child of ours would inherit our peak."""
    with tempfile.NamedTemporaryFile("r") as report, output.open("wb") as stdout:
        words = ["time", "--format=%M %U %S", f"--output={report.name}", *map(str, command)]
        start = time.perf_counter()
        result = subprocess.run(words, stdout=stdout, stderr=subprocess.PIPE, text=True, check=False)
        elapsed = time.perf_counter() - start
        assert result.returncode == 0, f"{command} failed:\n{result.stderr}"
        kib, user, system = map(float, report.read().split())
    return {"time, ms": 1000 * elapsed, "CPU, ms": 1000 * (user + system), "peak memory, MiB": kib / 1024}


def cpu_ns(pid: int) -> int:
    """User and system time of all a process's threads so far."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0, f"process {pid} is gone"
    return time.clock_gettime_ns(clock.value)


def wake_ups(pid: int) -> int:
    """How often a process's threads have gone to sleep so far."""
    statuses = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/status")]
    return sum(map(int, re.findall(r"^voluntary_ctxt_switches:\s*(\d+)", "".join(statuses), re.MULTILINE)))


def user_and_system_ticks(pid: int) -> tuple[int, int]:
    """Of a process's first thread."""
    fields = Path(f"/proc/{pid}/task/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[11]), int(fields[12])


def peak_rss_bytes(pid: int) -> int:
    """The most memory a process has held, its mapped kernel rings included."""
    [kib] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * 1024
