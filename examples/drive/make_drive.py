#!/usr/bin/env python3
"""Write the synthetic drive: ethernet.pcapng.gz and chassis.log.gz, the same on every run.

The car pulls away, cruises in automatic mode from 8 s, swerves left and then right near 12 s,
loses its heartbeat from 15 s to 17 s, brakes hard at 20 s and drops to emergency mode, touches
something with its bumper at 22.5 s, and the driver presses the button at 25 s.
vehicle.fibex.xml and chassis.dbc describe the traffic.

Ethernet, eth0: SOME/IP service 0x1234, instance 0x5678, version 1, eventgroup 0x4465.
    event  0x8001  speed in m/s and yaw rate in rad/s, big-endian float32, at 50 Hz
    field  0x8002  driving mode, uint8: 0 manual, 1 automatic, 2 emergency
    method 0x0001  the field's getter

CAN, can0, little-endian:
    100       Chassis, 50 Hz: speed u16 in 0.01 m/s, yaw rate s16 in 0.001 rad/s, counter u8
    200       Body, 10 Hz: bit 0 bumper contact, bit 1 driver's button
    18FF0001  Heartbeat, 5 Hz: counter u8
    300       Trip, CAN FD, 1 Hz: seconds u32, distance u32 in mm, four wheel speeds u16 in 0.01 m/s
"""

import argparse
import gzip
import math
import struct
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

# Times are microseconds from the start.
SECOND = 1_000_000
START = 1_790_000_000 * SECOND  # 2026-09-21T14:13:20Z
DURATION = 30 * SECOND

CRUISE_SPEED, CRUISE_FROM = 20.0, 8.0
BRAKING, BRAKING_FROM = 7.0, 20.0
NO_HEARTBEAT = range(15 * SECOND, 17 * SECOND)
MODE_CHANGES = {0: 0, 8 * SECOND: 1, 20 * SECOND + 100_000: 2}

SERVICE, INSTANCE, MAJOR, EVENTGROUP = 0x1234, 0x5678, 1, 0x4465
GET_MODE, MOTION, MODE = 0x0001, 0x8001, 0x8002
REQUEST, NOTIFICATION, RESPONSE = 0x00, 0x02, 0x80
OFFER, SUBSCRIBE, SUBSCRIBE_ACK = 0x01, 0x06, 0x07
SD_PORT, SERVICE_PORT, CLIENT_PORT = 30490, 30509, 40000
CLIENT_ID, TTL, UDP = 0x0101, 3, 17


class Host(NamedTuple):
    mac: bytes
    ip: bytes


PROVIDER = Host(bytes.fromhex("020000000001"), IPv4Address("10.77.0.1").packed)
CLIENT = Host(bytes.fromhex("020000000002"), IPv4Address("10.77.0.2").packed)
SD_GROUP = Host(bytes.fromhex("01005e60e0f5"), IPv4Address("224.224.224.245").packed)
CAMERA = Host(bytes.fromhex("020000000003"), IPv4Address("10.77.20.3").packed)
LOGGER = Host(bytes.fromhex("020000000004"), IPv4Address("10.77.20.4").packed)


def speed(time: int) -> float:
    seconds = time / SECOND
    if seconds < BRAKING_FROM:
        return CRUISE_SPEED * min(seconds / CRUISE_FROM, 1.0)
    return max(CRUISE_SPEED - BRAKING * (seconds - BRAKING_FROM), 0.0)


def yaw_rate(time: int) -> float:
    """Positive is to the left. Rounded, so that no maths library's last digit shows."""
    seconds = time / SECOND
    return round(0.35 * math.sin(math.pi * (seconds - 11)), 4) if 11 < seconds < 13 else 0.0


def mode(time: int) -> bytes:
    return bytes([MODE_CHANGES[max(change for change in MODE_CHANGES if change <= time)]])


def cycle(hertz: int, first: int) -> Iterator[tuple[int, int]]:
    """The count and the time of each sending."""
    return enumerate(range(first, DURATION, SECOND // hertz))


def checksum(data: bytes) -> bytes:
    padded = data + bytes(len(data) % 2)
    total: int = sum(struct.unpack(f">{len(padded) // 2}H", padded))
    return struct.pack(">H", 0xFFFF - total % 0xFFFF)


def udp(source: Host, target: Host, ports: tuple[int, int], payload: bytes, vlan: int | None = None) -> bytes:
    length = 8 + len(payload)
    addresses = source.ip + target.ip
    header = struct.pack(">HHH", *ports, length)
    header += checksum(addresses + struct.pack(">HH", UDP, length) + header + bytes(2) + payload)
    hops = 1 if target == SD_GROUP else 64
    ip = struct.pack(">BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, hops, UDP)
    ip += checksum(ip + addresses) + addresses
    tag = b"" if vlan is None else struct.pack(">HH", 0x8100, vlan)
    return (target.mac + source.mac + tag + b"\x08\x00" + ip + header + payload).ljust(60, b"\0")


def someip(service: int, method: int, client: int, session: int, kind: int, body: bytes) -> bytes:
    header = (service, method, 8 + len(body), client, session, 1, MAJOR, kind, 0)
    return struct.pack(">HHIHHBBBB", *header) + body


def discovery(source: Host, target: Host, session: int, kind: int, port: int | None) -> bytes:
    """One entry, with the sender's endpoint as its option if it has a port."""
    option = b"" if port is None else struct.pack(">HBx4sxBH", 9, 0x04, source.ip, UDP, port)
    minor_or_group = 0 if kind == OFFER else EVENTGROUP
    counts = 0x10 if option else 0
    entry = struct.pack(">BxxBHHII", kind, counts, SERVICE, INSTANCE, MAJOR << 24 | TTL, minor_or_group)
    reboot_and_unicast = 0xC0
    body = struct.pack(">B3xI", reboot_and_unicast, len(entry)) + entry
    body += struct.pack(">I", len(option)) + option
    message = someip(0xFFFF, 0x8100, 0, session, NOTIFICATION, body)
    return udp(source, target, (SD_PORT, SD_PORT), message)


def to_client(method: int, client: int, session: int, kind: int, body: bytes) -> bytes:
    message = someip(SERVICE, method, client, session, kind, body)
    return udp(PROVIDER, CLIENT, (SERVICE_PORT, CLIENT_PORT), message)


def ethernet_frames() -> Iterator[tuple[int, bytes]]:
    for count, time in cycle(1, 0):
        yield time, discovery(PROVIDER, SD_GROUP, count + 1, OFFER, SERVICE_PORT)
        yield time + 1_200, discovery(CLIENT, PROVIDER, count + 1, SUBSCRIBE, CLIENT_PORT)
        yield time + 1_900, discovery(PROVIDER, CLIENT, count + 1, SUBSCRIBE_ACK, None)
    for count, change in enumerate(MODE_CHANGES):
        yield change + 2_500, to_client(MODE, 0, count + 1, NOTIFICATION, mode(change))
    for count, time in cycle(50, 10_000):
        motion = struct.pack(">ff", speed(time), yaw_rate(time))
        yield time, to_client(MOTION, 0, count + 1, NOTIFICATION, motion)
    for session, second in enumerate((2, 10, 18, 26), start=1):
        time = second * SECOND + 503_000
        request = someip(SERVICE, GET_MODE, CLIENT_ID, session, REQUEST, b"")
        yield time, udp(CLIENT, PROVIDER, (CLIENT_PORT, SERVICE_PORT), request)
        yield time + 800, to_client(GET_MODE, CLIENT_ID, session, RESPONSE, mode(time))
    for time in range(2 * SECOND + 255_000, DURATION, 5 * SECOND):
        status = f"<14>camera: up for {time // SECOND} s".encode()
        yield time, udp(CAMERA, LOGGER, (514, 514), status, vlan=20)


def can_frames() -> Iterator[tuple[int, str, bytes]]:
    """The time, what a log writes before the data, and the data."""
    for count, time in cycle(50, 4_000):
        values = round(speed(time) * 100), round(yaw_rate(time) * 1000), count % 256
        yield time, "100#", struct.pack("<HhB3x", *values)
    for _, time in cycle(10, 7_000):
        contact = 22.5 <= time / SECOND < 23.0
        button = 25.0 <= time / SECOND < 25.5
        yield time, "200#", bytes([contact | button << 1])
    for count, time in cycle(5, 13_000):
        if time not in NO_HEARTBEAT:
            yield time, "18FF0001#", bytes([count % 256])
    for count, time in cycle(1, 17_000):
        millimetres = round(math.fsum(speed(past) for past in range(0, time, 1_000)))
        wheels = [round(speed(time) * 100)] * 4
        yield time, "300##1", struct.pack("<II4H", count, millimetres, *wheels)


def block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


def pcapng() -> bytes:
    section = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    name_option = struct.pack("<HH4s", 2, 4, b"eth0")
    blocks = [section, block(1, struct.pack("<HxxI", 1, 65535) + name_option + bytes(4))]
    for time, frame in sorted(ethernet_frames()):
        header = struct.pack("<5I", 0, *divmod(START + time, 1 << 32), len(frame), len(frame))
        blocks.append(block(6, header + frame))
    return b"".join(blocks)


def candump() -> bytes:
    return "".join(
        f"({(START + time) // SECOND}.{time % SECOND:06}) can0 {head}{data.hex().upper()}\n"
        for time, head, data in sorted(can_frames())
    ).encode()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("directory", nargs="?", type=Path, default=Path(__file__).parent)
    directory: Path = parser.parse_args().directory
    directory.mkdir(parents=True, exist_ok=True)
    for name, content in ("ethernet.pcapng.gz", pcapng()), ("chassis.log.gz", candump()):
        with gzip.GzipFile(directory / name, "wb", mtime=0) as file:
            file.write(content)


if __name__ == "__main__":
    main()
