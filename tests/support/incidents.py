"""Provoke incidents with frames of a telling size, and read what the recorder made of them."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from support import disk, pcap, recording
from support.hosts import Host
from support.pcap import MS, SECOND, START_NS, Packet
from support.process import Arg, Process, run
from support.programs import BUSREC, ROOT, busrec

DRIVE = ROOT / "examples/drive"
BANG, THUD = 100, 101
ON_BANG, ON_THUD = f"--trigger=bang=eth.len == {BANG}", f"--trigger=thud=eth.len == {THUD}"


def at(seconds: float) -> int:
    return START_NS + round(seconds * 1000) * MS


def minute(sizes: Mapping[float, int]) -> list[Packet]:
    """A frame every 100 ms. Those at the given seconds have the given sizes."""
    return [Packet(at(n / 10), pcap.frame(n, sizes.get(n / 10, 64))) for n in range(600)]


def between(packets: Iterable[Packet], start_ns: int, end_ns: int) -> list[Packet]:
    return [packet for packet in packets if start_ns <= packet.time_ns < end_ns]


def import_incidents(place: Path, packets: Iterable[Packet], *flags: Arg) -> Any:
    """Imports into `rec` and `incidents` of a directory, and gives the summary's incidents."""
    place.mkdir(exist_ok=True)
    capture = pcap.write(place / "in.pcap", packets)
    outputs = "--output", place / "rec", "--incidents", place / "incidents"
    return busrec("import", capture, "--json", *outputs, *flags).json["incidents"]


def write_triggers(path: Path, **triggers: Mapping[str, str | int]) -> str:
    """Writes a configuration of [[trigger]] tables, and gives the flag that loads it."""
    lines = []
    for name, keys in triggers.items():
        lines += ["[[trigger]]", f'name = "{name}"', *(f"{key} = {json.dumps(keys[key])}" for key in keys)]
    path.write_text("\n".join(lines))
    return f"--config={path}"


def marks(rec: Path, kind: str = "trigger") -> list[tuple[str, int]]:
    """The text and the time of each event of a kind, in time order."""
    events = sorted(recording.messages(rec, "/events"), key=lambda message: message.time_ns)
    return [(event.value.text, event.time_ns) for event in events if event.value.kind == kind]


def fired(rec: Path) -> list[tuple[str, float]]:
    """The triggers of an imported recording, with their times in seconds."""
    return [(name, (time_ns - START_NS) / SECOND) for name, time_ns in marks(rec)]


def complete(store: Path) -> list[Path]:
    return [path for path in sorted(store.glob("[0-9]*")) if path.suffix != ".part"]


def incomplete(store: Path) -> list[Path]:
    return sorted(store.glob("[0-9]*.part"))


def wait_for_frame(recorder: Process, rec: Path, frame: bytes) -> None:
    recorder.wait_until(lambda: recording.holds(rec, frame), f"frame {pcap.number_of(frame)} in {rec}")


class Recorder:
    """A recorder under the control of `busrec ctl`."""

    def __init__(self, host: Host, rec: Path, *flags: Arg, links: Iterable[str] | None = None) -> None:
        self.socket = rec.with_name("sock")
        self.process = host.record(rec, "--control", self.socket, *flags, links=links)

    def __call__(self, *words: Arg) -> Any:
        return run(BUSREC, "ctl", "--json", "--control", self.socket, *words).json

    def wait_for_count(self, count: int, key: str = "received") -> None:
        self.process.wait_until(
            lambda: self("status")["sources"]["bench0"]["counts"][key] >= count, f"{count} frames {key}"
        )


@contextmanager
def ext4(place: Path, size: int) -> Iterator[Path]:
    """Mounts a disk that, unlike a RAM disk, can be `stalled`."""
    image = place.with_suffix(".img")
    place.mkdir()
    run("mkfs.ext4", "-q", image, f"{size // disk.KIB}k")
    with disk.mounted(place, "-o", "loop", image):
        yield place


@contextmanager
def stalled(place: Path) -> Iterator[None]:
    """Every write to an `ext4` disk hangs until the end of the block."""
    assert place.is_mount(), "this would stall the file system around it"
    run("fsfreeze", "--freeze", place)
    try:
        yield
    finally:
        run("fsfreeze", "--unfreeze", place)
