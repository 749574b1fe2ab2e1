"""Where the programs under test are, and their commands that need no network."""

import os
from pathlib import Path

from support.process import Arg, Result, run

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ROOT / "tests/tools"
BIN = Path(os.environ.get("BUSREEL_BIN", ROOT / "target/release")).resolve()
BUSREC = BIN / "busrec"
BUSPLAY = BIN / "busplay"


def busrec(*args: Arg, code: int | None = 0) -> Result:
    return run(BUSREC, *args, code=code)


def busplay(*args: Arg, code: int | None = 0) -> Result:
    return run(BUSPLAY, *args, code=code)


def imported(output: Path, *args: Arg, code: int = 0) -> Path:
    """Make a recording with `busrec import`."""
    busrec("import", *args, "--output", output, code=code)
    return output


def make_drive(path: Path, frames: int, mix: str = "mixed") -> Path:
    run(TOOLS / "make-drive", path, "--frames", frames, "--mix", mix)
    return path


def without(capability: str) -> list[Arg]:
    """The prefix that runs a command without one of root's capabilities."""
    return ["setpriv", "--bounding-set", f"-{capability}", "--inh-caps", f"-{capability}"]


def tshark(capture: Path, *fields: str) -> list[list[str]]:
    """The given fields of every frame, as tshark dissects them."""
    result = run("tshark", "-n", "-r", capture, "-T", "fields", *(f"-e{field}" for field in fields))
    return [line.split("\t") for line in result.stdout.splitlines()]
