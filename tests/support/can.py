"""Run the shell scenarios in tests/can on a host with CAN buses, and read what they leave.

That host may be an emulated guest, where booting and Python are slow. So the scenarios share one
boot and only leave files, and the tests judge those files here.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from support.process import Process, Result
from support.programs import BIN, ROOT, TOOLS

FD_FLAG = 4


@dataclass(frozen=True)
class Scenario:
    directory: Path

    def __truediv__(self, name: str) -> Path:
        return self.directory / name

    def result(self, name: str, code: int = 0) -> Result:
        """What the command that the scenario kept under this name printed."""
        status, stdout, stderr = ((self / f"{name}.{part}").read_text() for part in ("code", "out", "err"))
        return Result(name, int(status), stdout, stderr).expect(code)

    def frames(self, log: str) -> list[str]:
        return candump_frames(self / log)


class Scenarios(Process):
    def __init__(self, results: Path, names: Sequence[str]) -> None:
        # A scenario named guest-* needs a kernel of its own, even where this one has SocketCAN.
        where = ["--guest"] if any(name.startswith("guest-") for name in names) else []
        super().__init__(TOOLS / "with-can", *where, ROOT / "tests/can/run", BIN, *names, cwd=results)
        self._results = results

    def __getitem__(self, name: str) -> Scenario:
        self.wait(patience_s=900)
        scenario = Scenario(self._results / name)
        scenario.result("scenario")
        return scenario


def candump_frames(log: Path) -> list[str]:
    """The frames of a candump log, as cansend takes them. Only newer kernels set the FD flag beside `##`."""
    text = re.sub(r"##(\w)", lambda flags: f"##{int(flags[1], 16) & ~FD_FLAG:X}", log.read_text())
    return [line.split()[2] for line in text.splitlines()]
