"""Hold the `signals` layer against cantools, and read it with each independent reader."""

import functools
import json
import math
import operator
import random
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cantools.database import load_string
from cantools.database.can import Database
from cantools.database.errors import DecodeError

from support import recording
from support.pcap import SECOND, START_NS
from support.process import Arg, run
from support.programs import ROOT, busplay

DESCRIPTIONS = ROOT / "tests/descriptions"
CHASSIS, FIBEX = DESCRIPTIONS / "chassis.dbc", DESCRIPTIONS / "vehicle.xml"
FORMATS = {"fibex": FIBEX, "arxml": DESCRIPTIONS / "vehicle.arxml", "franca": DESCRIPTIONS / "franca"}
CAN_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)

Values = dict[str, Any]


class Can(NamedTuple):
    id: int
    data: bytes
    is_extended: bool = False
    bus: str = "can0"


def candump(path: Path, frames: Iterable[Can]) -> Path:
    """Writes the frames 1 ms apart."""
    with path.open("w") as file:
        for n, (id, data, is_extended, bus) in enumerate(frames):
            time = f"{START_NS // SECOND + n // 1000}.{n % 1000:03}000"
            marker = "##0" if len(data) > 8 else "#"
            file.write(f"({time}) {bus} {id:0{8 if is_extended else 3}X}{marker}{data.hex()}\n")
    return path


class Cantools:
    """What cantools makes of a DBC file."""

    def __init__(self, text: str) -> None:
        database = load_string(text, "dbc", strict=False, sort_signals=None)
        assert isinstance(database, Database)
        # Of two messages with one id, the first counts.
        self.messages = {(m.frame_id, m.is_extended_frame): m for m in reversed(database.messages)}

    def decode(self, frame: Can) -> Values | None:
        """The signals that the frame carries. None for an unknown id or multiplexer value."""
        message = self.messages.get((frame.id, frame.is_extended))
        if message is None or not message.signals:
            return None
        try:
            return dict(message.decode_simple(frame.data, False, allow_truncated=True, allow_excess=True))
        except DecodeError:
            return None

    def random_frames(self, each: int) -> Iterator[Can]:
        """Frames that it can decode, for every message. One in four is shorter than described."""
        chance = random.Random(1)
        for (id, is_extended), message in self.messages.items():
            whole = next((length for length in CAN_LENGTHS if length >= message.length), 64)
            shorter = [length for length in CAN_LENGTHS if length < whole] or [0]
            for n in range(each):
                length = chance.choice(shorter) if n % 4 == 3 else whole
                # Later tries have fewer bits set, to hit the small values that multiplexers take.
                tries = (Can(id, noise(chance, length, 1 + k // 40), is_extended) for k in range(200))
                if frame := next((frame for frame in tries if self.decode(frame)), None):
                    yield frame

    def differences(self, frames: list[Can], rec: Path) -> tuple[int, list[str]]:
        """How many values were compared, and what differs in a recording of `candump(frames)`."""
        ours = {(line["time_ns"] - START_NS) // 10**6: line["values"] for line in printed(rec)}
        compared, found = 0, []
        for n, frame in enumerate(frames):
            theirs = self.decode(frame)
            for name in (theirs.keys() | ours.get(n, {}).keys()) if theirs is not None else ():
                got, wanted = ours.get(n, {}).get(name), (theirs or {}).get(name)
                compared += 1
                if not is_same(got, wanted):
                    found.append(f"{frame.id:#x} {frame.data.hex()}: {name} is {got}, not {wanted}")
        return compared, found


def noise(chance: random.Random, length: int, rarity: int) -> bytes:
    """One bit in 2**rarity is set."""
    bits = functools.reduce(operator.and_, (chance.getrandbits(8 * length) for _ in range(rarity)))
    return int.to_bytes(bits, length)


def is_same(got: Any, wanted: Any) -> bool:
    if wanted is None or math.isnan(wanted):
        return got is None
    if isinstance(got, int) and isinstance(wanted, int):
        return got == wanted
    return got is not None and math.isclose(float(got), wanted, rel_tol=1e-12, abs_tol=1e-12)


def printed(rec: Path, *flags: Arg) -> list[Values]:
    """The lines of `busplay cat --json` for the signals layer."""
    lines = busplay("cat", rec, "--json", "--layer=signals", *flags).stdout.splitlines()
    return [json.loads(line) for line in lines]


def plain(value: Any) -> Any:
    """A Python reader's message as JSON would have it, with None for NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | bytes):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int | str):
        return value
    names = getattr(value, "__dataclass_fields__", None) or value.__slots__
    return {name: plain(getattr(value, name)) for name in names if name[0].islower()}


def read_with_mcap(file: Path, topic: str) -> list[Any]:
    return [plain(message.value) for message in recording.messages(file, topic)]


def read_with_rosbags(file: Path, topic: str) -> list[Any]:
    return [plain(message) for message in recording.read_with_rosbags(file, topic)]


def read_with_foxglove(file: Path, reader: str = "indexed") -> dict[str, list[Any]]:
    """Every topic's messages."""
    result = run("node", ROOT / "tests/foxglove/read.mjs", ROOT / "target/foxglove", file, reader)
    topics: dict[str, list[Any]] = {}
    for line in result.stdout.splitlines():
        topic, value = json.loads(line)
        topics.setdefault(topic, []).append(value)
    return topics
