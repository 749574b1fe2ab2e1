"""Start the SOME/IP peers of tests/peers, and build SOME/IP and SD messages and their frames."""

import ipaddress
import json
import struct
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from support.hosts import Host
from support.process import Arg
from support.programs import ROOT

STACKS = ("someip", "someipy")
CAR, BENCH, SD_GROUP, SD_PORT = "10.77.0.1", "10.77.0.2", "224.224.224.245", 30490
SERVICE, INSTANCE, EVENTGROUP, EVENT, FIELD = 0x1234, 0x5678, 0x4465, 0x8001, 0x8002
REQUEST, REQUEST_NO_RETURN, NOTIFICATION, RESPONSE, ERROR, TP_FLAG = 0, 1, 2, 0x80, 0x81, 0x20
FIND, OFFER, SUBSCRIBE, ACK = 0, 1, 6, 7
TCP, UDP = 6, 17
FIN, SYN, PUSH_ACK = 0x11, 0x02, 0x18

Endpoint = tuple[str, int]


class Peer:
    """A running tests/peers/<stack>_<role>.py. Its flags and lines are described in peer.py there."""

    def __init__(self, host: Host, stack: str, role: str, *flags: Arg, address: str | None = None) -> None:
        program = ROOT / f"tests/peers/{stack}_{role}.py"
        self.process = host.start(sys.executable, "-B", program, "--address", address or host.address, *flags)
        self.wait_for("ready")

    def said(self, what: str, **matching: object) -> list[Any]:
        lines = (json.loads(line) for line in self.process.output.split("\n")[:-1])
        wanted = {"what": what, **matching}
        return [line for line in lines if all(line.get(key) == value for key, value in wanted.items())]

    def wait_for(self, what: str, count: int = 1, **matching: object) -> list[Any]:
        self.process.wait_until(lambda: len(self.said(what, **matching)) >= count, f"{count} of {what!r}")
        return self.said(what, **matching)

    def payloads(self, what: str = "event", **matching: object) -> list[bytes]:
        return [bytes.fromhex(line["payload"]) for line in self.said(what, **matching)]

    def numbers(self, what: str = "event", event: int = EVENT) -> list[int]:
        """The numbers of the events that a client got, or with "sent" that a server sent."""
        return [int.from_bytes(payload[:4]) for payload in self.payloads(what, id=event)]


@dataclass(frozen=True)
class Message:
    method: int = EVENT
    payload: bytes = b""
    type: int = NOTIFICATION
    service: int = SERVICE
    client: int = 0
    session: int = 1
    interface: int = 1
    code: int = 0
    protocol: int = 1

    def __bytes__(self) -> bytes:
        ids = self.service, self.method, 8 + len(self.payload), self.client, self.session
        return (
            struct.pack(">HHIHH4B", *ids, self.protocol, self.interface, self.type, self.code) + self.payload
        )

    @classmethod
    def parse(cls, data: bytes) -> list[Self]:
        found = []
        while data:
            service, method, length, client, session, *rest = struct.unpack_from(">HHIHH4B", data)
            protocol, interface, kind, code = rest
            payload, data = data[16 : 8 + length], data[8 + length :]
            found.append(cls(method, payload, kind, service, client, session, interface, code, protocol))
        return found

    @classmethod
    def recorded(cls, m: Any) -> Self:
        """From a decoded busreel_msgs/msg/SomeipMessage."""
        ids = m.service_id, m.client_id, m.session_id, m.interface_version
        return cls(m.method_id, bytes(m.payload), m.message_type, *ids, m.return_code, m.protocol_version)

    def segments(self, size: int = 1392) -> list[bytes]:
        """As SOME/IP-TP. `size` is a multiple of 16."""
        parts = (
            (at | (at + size < len(self.payload))).to_bytes(4) + self.payload[at : at + size]
            for at in range(0, len(self.payload), size)
        )
        return [bytes(replace(self, type=self.type | TP_FLAG, payload=part)) for part in parts]


CLIENT_COOKIE = Message(0x0000, b"", REQUEST_NO_RETURN, 0xFFFF, 0xDEAD, 0xBEEF)
SERVER_COOKIE = Message(0x8000, b"", NOTIFICATION, 0xFFFF, 0xDEAD, 0xBEEF)


class Entry(NamedTuple):
    """An SD entry. `detail` is the minor version, or counter << 16 | eventgroup."""

    kind: int
    options: tuple[bytes, ...] = ()
    detail: int = 0
    ttl: int = 3
    service: int = SERVICE
    instance: int = INSTANCE
    major: int = 1


def option(kind: int, body: bytes) -> bytes:
    return struct.pack(">HBx", len(body) + 1, kind) + body


def endpoint(at: Endpoint, transport: int = UDP, kind: int = 0x04) -> bytes:
    """An endpoint option; `kind` 0x14 makes it a multicast option and 0x24 an SD endpoint option."""
    address = packed(at[0])
    return option(kind + 2 * (len(address) == 16), address + struct.pack(">xBH", transport, at[1]))


def sd(entries: Iterable[Entry], session: int = 1, reboot: bool = True) -> Message:
    table = b""
    options: list[bytes] = []
    for e in entries:
        # The first option is the first run and the others are the second, so that both runs are used.
        first, second = len(e.options[:1]), len(e.options[1:])
        runs = len(options) * first, len(options) + 1 if second else 0, first << 4 | second
        table += struct.pack(">4BHHII", e.kind, *runs, e.service, e.instance, e.major << 24 | e.ttl, e.detail)
        options += e.options
    arrays = b"".join(len(array).to_bytes(4) + array for array in (table, b"".join(options)))
    return Message(0x8100, bytes([0x40 | reboot << 7, 0, 0, 0]) + arrays, service=0xFFFF, session=session)


def packed(address: str) -> bytes:
    return ipaddress.ip_address(address).packed


def checksum(data: bytes) -> bytes:
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


@dataclass(frozen=True)
class Flow:
    """One direction between two endpoints, IPv4 or IPv6. `tags` are VLAN tags in hex."""

    source: Endpoint
    destination: Endpoint
    tags: str = ""

    @property
    def back(self) -> "Flow":
        return Flow(self.destination, self.source, self.tags)

    def udp(self, data: bytes | Message) -> bytes:
        return self._frame(UDP, self._datagram(bytes(data)))

    def fragments(self, data: bytes | Message, size: int, ident: int) -> list[bytes]:
        """One datagram in IP fragments. `size` is a multiple of 8."""
        whole = self._datagram(bytes(data))
        starts = range(0, len(whole), size)
        return [self._frame(UDP, whole[at : at + size], (ident, at, at + size < len(whole))) for at in starts]

    def tcp(self, sequence: int, data: bytes = b"", flags: int = PUSH_ACK) -> bytes:
        head = struct.pack(
            ">HHIIBBH", self.source[1], self.destination[1], sequence % 2**32, 0, 0x50, flags, 65535
        )
        return self._frame(TCP, self._checked(TCP, head, bytes(2) + data))

    def _datagram(self, data: bytes) -> bytes:
        return self._checked(
            UDP, struct.pack(">3H", self.source[1], self.destination[1], 8 + len(data)), data
        )

    def _checked(self, protocol: int, before: bytes, after: bytes) -> bytes:
        size = len(before) + 2 + len(after)
        pseudo = packed(self.source[0]) + packed(self.destination[0]) + struct.pack(">HH", protocol, size)
        return before + checksum(pseudo + before + after) + after

    def _frame(self, protocol: int, data: bytes, fragment: tuple[int, int, bool] | None = None) -> bytes:
        source, destination = packed(self.source[0]), packed(self.destination[0])
        ident, offset, more = fragment or (0, 0, False)
        if len(source) == 4:
            head = struct.pack(
                ">BxHHHBB", 0x45, 20 + len(data), ident, more << 13 | offset // 8, 64, protocol
            )
            packet = b"\x08\x00" + head + checksum(head + source + destination) + source + destination + data
        else:
            if fragment:
                protocol, data = 44, struct.pack(">BxHI", protocol, offset | more, ident) + data
            packet = (
                b"\x86\xdd"
                + struct.pack(">IHBB", 6 << 28, len(data), protocol, 64)
                + source
                + destination
                + data
            )
        macs = b"".join(b"\x02\0\0\0\0" + address[-1:] for address in (destination, source))
        return (macs + bytes.fromhex(self.tags) + packet).ljust(60, b"\0")
