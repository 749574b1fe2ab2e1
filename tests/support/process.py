"""Run programs, and wait for conditions instead of for time to pass."""

import json
import os
import shlex
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

Arg = str | int | float | Path

# Only a failing test waits this long.
PATIENCE_S = 60.0


def wait_until(condition: Callable[[], object], what: str, patience_s: float = PATIENCE_S) -> None:
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)


@dataclass(frozen=True)
class Result:
    command: str
    code: int
    stdout: str
    stderr: str

    def expect(self, code: int | None) -> Self:
        if code not in (None, self.code):
            raise AssertionError(f"`{self.command}` gave {self.code}, not {code}:\n{self.stderr}")
        return self

    @property
    def json(self) -> Any:
        return json.loads(self.stdout)

    @property
    def json_lines(self) -> list[Any]:
        return [json.loads(line) for line in self.stdout.splitlines()]

    @property
    def error(self) -> str:
        """The one line that says what went wrong."""
        lines = [line for line in self.stderr.splitlines() if line.startswith("error: ")]
        assert len(lines) == 1, f"`{self.command}` should print one error line:\n{self.stderr}"
        return lines[0]


class Process:
    """A running program. It is killed at the end of a `with` block, and when its parent dies."""

    def __init__(self, *command: Arg, cwd: Path | None = None) -> None:
        words = [str(word) for word in command]
        self.command = shlex.join(words)
        # Files, unlike pipes, never make the program wait for a reader.
        self._stdout, self._stderr = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        self._child = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *words],
            stdin=subprocess.DEVNULL,
            stdout=self._stdout,
            stderr=self._stderr,
            cwd=cwd,
        )
        self.pid = self._child.pid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()
        self._child.wait()
        self._stdout.close()
        self._stderr.close()

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    @property
    def log(self) -> str:
        return _contents(self._stderr)

    @property
    def output(self) -> str:
        return _contents(self._stdout)

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        """Like `wait_until`, but fails at once if the program ends first."""

        def met() -> bool:
            was_running = self.running
            if condition():
                return True
            assert was_running, f"`{self.command}` ended before {what}:\n{self.log}"
            return False

        wait_until(met, what)

    def wait_for_log(self, start: str) -> None:
        self.wait_until(lambda: f"\n{start}" in f"\n{self.log}", f"a line starting with {start!r}")

    def freeze(self) -> None:
        """Stop every thread, as an overloaded machine would."""
        self._child.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)

    def thaw(self) -> None:
        self._child.send_signal(signal.SIGCONT)

    def wait(self, code: int | None = 0, patience_s: float = PATIENCE_S) -> Result:
        """Wait for the end, and check the exit code unless `code` is None."""
        wait_until(lambda: not self.running, f"the end of `{self.command}`", patience_s)
        return Result(self.command, self._child.returncode, self.output, self.log).expect(code)

    def stop(self, code: int | None = 0, how: signal.Signals = signal.SIGINT) -> Result:
        self._child.send_signal(how)
        return self.wait(code)


def run(*command: Arg, code: int | None = 0, cwd: Path | None = None) -> Result:
    with Process(*command, cwd=cwd) as process:
        return process.wait(code)


def _contents(file: IO[bytes]) -> str:
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0).decode(errors="replace")
