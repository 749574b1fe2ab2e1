"""Make test frames, and write and read classic pcap files."""

import hashlib
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

ETHERNET, SOCKETCAN = 1, 227
MICROSECONDS, NANOSECONDS = 0xA1B2C3D4, 0xA1B23C4D
MS, SECOND = 10**6, 10**9
START_NS = 1_790_000_000 * SECOND  # 2026-09-21T14:13:20Z
CAR_TO_BENCH = bytes.fromhex("020000000002 020000000001")
EXPERIMENTAL = bytes.fromhex("88b5")  # an EtherType that no host answers


class Packet(NamedTuple):
    time_ns: int
    data: bytes


def frame(number: int, size: int = 64, tags: str = "", addresses: bytes = CAR_TO_BENCH) -> bytes:
    """A frame that carries its number and does not compress. `tags` are VLAN tags in hex."""
    head = addresses + bytes.fromhex(tags) + EXPERIMENTAL + number.to_bytes(4)
    return head + hashlib.shake_128(head).digest(size - len(head))


def frames(count: int, size: int = 64, first: int = 0) -> list[bytes]:
    return [frame(number, size) for number in range(first, first + count)]


def number_of(data: bytes) -> int:
    """The number of an untagged `frame`."""
    return int.from_bytes(data[14:18])


def timed(data: Iterable[bytes], gap_ns: int = MS, start_ns: int = START_NS) -> list[Packet]:
    return [Packet(start_ns + n * gap_ns, item) for n, item in enumerate(data)]


def write(path: Path, packets: Iterable[Packet], link_type: int = ETHERNET, order: str = "<") -> Path:
    with path.open("wb") as file:
        file.write(struct.pack(f"{order}IHHiIII", NANOSECONDS, 2, 4, 0, 0, 262144, link_type))
        for time_ns, data in packets:
            file.write(struct.pack(f"{order}4I", *divmod(time_ns, SECOND), len(data), len(data)) + data)
    return path


def read(path: Path) -> list[Packet]:
    """The packets of a little-endian file."""
    content = path.read_bytes()
    tick_ns = {MICROSECONDS: 1000, NANOSECONDS: 1}[int.from_bytes(content[:4], "little")]
    packets, at = [], 24
    while at < len(content):
        seconds, ticks, length = struct.unpack_from("<3I", content, at)
        packets.append(Packet(seconds * SECOND + ticks * tick_ns, content[at + 16 : at + 16 + length]))
        at += 16 + length
    return packets
