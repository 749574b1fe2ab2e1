"""The inputs of the benchmarks. Each is made once, and lasts until the program ends."""

import random
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from support import disk, pcap
from support.disk import MIB
from support.incidents import marks
from support.process import run
from support.programs import TOOLS, busplay, imported

_inputs = tempfile.TemporaryDirectory()
INPUTS = Path(_inputs.name)
# So long that no compressor sees a payload twice.
DRIVE_FRAMES = 45_000
LONG_FRAMES = 300_000
EVENTS, EVENTS_PER_SERVICE, HEADER_BYTES = 90, 5, 58
CAN_MESSAGES, CAN_PER_S = 40, 4000
CAN_SIGNALS = {
    "Speed": "0|16@1+ (0.01,0)",
    "Torque": "16|16@1- (0.5,0)",
    "Heat": "32|8@1+ (1,-40)",
    "Mode": "40|3@1+ (1,0)",
    "Valid": "43|1@1+ (1,0)",
    "Counter": "48|4@1+ (1,0)",
    "Check": "56|8@1+ (1,0)",
}
CONDITIONS = "abs({0})", "abs(delta({0}, 100ms))", "abs(mean({0}, 100ms))", "abs({0} - previous({0}))"


@contextmanager
def ram_disk(size: int = 2048 * MIB) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as work, disk.tmpfs(Path(work, "tmpfs"), size) as place:
        yield place


@cache
def send_loop() -> Path:
    run("cc", "-O2", "-Wall", "-o", INPUTS / "send_loop", Path(__file__).with_name("send_loop.c"))
    return INPUTS / "send_loop"


@cache
def drive(mix: str, frames: int = DRIVE_FRAMES, events: int = EVENTS, flows: int = 1) -> Path:
    path = INPUTS / f"{mix}-{frames}-{events}-{flows}.pcap"
    run(TOOLS / "make-drive", path, "--mix", mix, "--frames", frames, "--events", events, "--flows", flows)
    return path


def long_drive(mix: str) -> Path:
    """Some 30 to 90 MB, so that opening it or starting a lap weighs little."""
    return drive(mix, DRIVE_FRAMES if mix == "large" else LONG_FRAMES)


def topics(rec: Path, part: str) -> int:
    return sum(part in topic["name"] for topic in busplay("info", rec, "--json").json["topics"])


@cache
def franca(mix: str) -> Path:
    """Describes every byte of a drive, each field as a signal of its own."""
    sample = drive(mix, EVENTS)
    fields = [(len(packet.data) - HEADER_BYTES) // 8 for packet in pcap.read(sample)]
    types, deployment = ["package bench"], ['import "Drive.fidl"']
    for unit in range(EVENTS // EVENTS_PER_SERVICE):
        types.append(f"interface Unit{unit} {{ version {{ major 1 minor 0 }}")
        deployment.append(f"define org.genivi.commonapi.someip.deployment for interface bench.Unit{unit} {{")
        deployment.append(f"SomeIpServiceID = {0x1000 + unit}")
        for event in range(EVENTS_PER_SERVICE):
            numbers = range(fields[unit * EVENTS_PER_SERVICE + event])
            members = [f"Float value{n}" for n in numbers] + [f"UInt32 state{n}" for n in numbers]
            types.append(f"broadcast Event{event} {{ out {{ {' '.join(members)} }} }}")
            ids = f"SomeIpEventID = {0x8001 + event} SomeIpEventGroups = {{ 1 }}"
            deployment.append(f"broadcast Event{event} {{ {ids} }}")
        types.append("}")
        deployment.append("}")
    (place := INPUTS / f"franca-{mix}").mkdir()
    (place / "Drive.fidl").write_text("\n".join(types))
    (place / "Drive.fdepl").write_text("\n".join(deployment))
    assert topics(imported(INPUTS / f"described-{mix}", sample, "--describe", place), "/signals/") == EVENTS
    return place


@cache
def triggers(mix: str, count: int) -> list[str]:
    """Flags for triggers on drifting signals. None fires, but all are shown to with a threshold in reach."""

    def above(threshold: int) -> list[str]:
        flags = [f"--describe={franca(mix)}"]
        for n in range(count):
            unit, event = divmod(7 * n % EVENTS, EVENTS_PER_SERVICE)
            condition = CONDITIONS[n % len(CONDITIONS)].format(f"Unit{unit}.Event{event}.value0")
            flags.append(f"--trigger=t{n}={condition} > {threshold}")
        return flags

    rec = imported(INPUTS / f"fired-{mix}-{count}", drive(mix, 2000), "--store=frames", *above(0))
    assert len({name for name, _ in marks(rec)}) == count
    return above(1000)


def can_frames(count: int) -> Iterator[tuple[int, bytes]]:
    """Ids and data: two noisy measurements, some states, a counter and a checksum."""
    rng = random.Random(1)
    values = [rng.randrange(5000, 25000) for _ in range(CAN_MESSAGES)]
    for n in range(count):
        cycle, slot = divmod(n, CAN_MESSAGES)
        values[slot] = (values[slot] + rng.randint(-8, 8)) % 0x8000
        torque, mode = 10 * slot + rng.randint(-20, 20), 8 + cycle // 500 % 8
        data = struct.pack("<HhBBB", values[slot], torque, 60 + slot, mode, cycle % 16)
        yield 0x100 + slot, data + bytes([sum(data) % 256])


@cache
def can_log(frames: int) -> Path:
    rng = random.Random(2)
    with (path := INPUTS / f"can-{frames}.log").open("w") as file:
        for n, (identifier, data) in enumerate(can_frames(frames)):
            at = pcap.START_NS / pcap.SECOND + (n + rng.random() / 2) / CAN_PER_S
            file.write(f"({at:.6f}) can0 {identifier:03X}#{data.hex().upper()}\n")
    return path


@cache
def dbc() -> Path:
    lines = ['VERSION ""', "NS_ :", "BS_:", "BU_: Ecu"]
    for n in range(CAN_MESSAGES):
        lines += ["", f"BO_ {0x100 + n} Message{n}: 8 Ecu"]
        lines += [f' SG_ {name} : {layout} [0|0] "" Ecu' for name, layout in CAN_SIGNALS.items()]
    (path := INPUTS / "bus.dbc").write_text("\n".join(lines) + "\n")
    return path
