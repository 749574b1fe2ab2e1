"""Recordings to serve, and ways to see what clients get."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from someip.header import SOMEIPSDEntry, SOMEIPSDHeader

from support import pcap
from support.hosts import Host
from support.pcap import MS, START_NS
from support.process import Arg
from support.programs import imported
from support.someip import (
    ACK,
    BENCH,
    CAR,
    ERROR,
    EVENT,
    EVENTGROUP,
    OFFER,
    REQUEST,
    RESPONSE,
    SD_GROUP,
    SD_PORT,
    SUBSCRIBE,
    TCP,
    UDP,
    Endpoint,
    Entry,
    Flow,
    Message,
    Peer,
    endpoint,
    sd,
)

# No recorded address exists on the test hosts, and no client uses the recorded client's port.
ECU, HEAD_UNIT, DISPLAY = ("192.168.7.1", 30509), ("192.168.7.2", 43648), ("192.168.7.3", 43649)
EVENTS = Flow(ECU, HEAD_UNIT)
THIRD = "10.77.0.3"
FOREVER = 0xFFFFFF
MUCH_LATER = 50_000
BOTH = "--event=0x8001", "--event=0x8002"
WAIT = "--wait-for-subscribers=1"


def event(number: int, size: int = 4, method: int = EVENT) -> Message:
    return Message(method, number.to_bytes(4) + bytes(n % 251 for n in range(size - 4)), session=number + 1)


class Drive:
    """A capture in the making. Times are in milliseconds; over TCP, add in the order of time."""

    def __init__(self, directory: Path) -> None:
        self.directory, self.transport = directory, UDP
        self.packets: list[pcap.Packet] = []
        self.sessions: Counter[tuple[str, str]] = Counter()
        self.sequences: Counter[Flow] = Counter()

    def add(self, at: float, *frames: bytes) -> None:
        self.packets += [pcap.Packet(START_NS + round(at * MS), frame) for frame in frames]

    def send(self, at: float, message: Message, flow: Flow = EVENTS) -> None:
        if self.transport == TCP:
            self.add(at, flow.tcp(self.sequences[flow], bytes(message)))
            self.sequences[flow] += len(bytes(message))
        else:
            datagrams = message.segments() if len(message.payload) > 1400 else [bytes(message)]
            self.add(at, *map(flow.udp, datagrams))

    def announce(self, at: float, source: str, destination: str, entry: Entry) -> None:
        self.sessions[source, destination] += 1
        flow = Flow((source, SD_PORT), (destination, SD_PORT))
        self.add(at, flow.udp(sd([entry], self.sessions[source, destination])))

    def offer(self, transport: int = UDP, group: str = SD_GROUP, at: Endpoint = ECU, **ids: Any) -> Self:
        self.transport = transport
        self.announce(0, at[0], group, Entry(OFFER, (endpoint(at, transport),), ttl=FOREVER, **ids))
        return self

    def subscribe(
        self, client: Endpoint = HEAD_UNIT, eventgroup: int = EVENTGROUP, options: tuple[bytes, ...] = ()
    ) -> Self:
        subscription = Entry(SUBSCRIBE, (endpoint(client, self.transport),), eventgroup, FOREVER)
        self.announce(1, client[0], ECU[0], subscription)
        self.announce(2, ECU[0], client[0], Entry(ACK, options, eventgroup, FOREVER))
        return self

    def events(
        self, count: int, flow: Flow = EVENTS, method: int = EVENT, start: float = 300, gap: float = 5
    ) -> Self:
        for n in range(count):
            self.send(start + n * gap, event(n, method=method), flow)
        return self

    def call(self, at: float, method: int, question: bytes, answer: bytes, code: int = 0) -> None:
        request = Message(method, question, REQUEST, client=0x1343, session=len(self.packets))
        self.send(at, request, EVENTS.back)
        self.send(at + 1, replace(request, payload=answer, type=ERROR if code else RESPONSE, code=code))

    def recording(self, *flags: Arg) -> Path:
        packets = sorted(self.packets, key=lambda packet: packet.time_ns)
        return imported(self.directory / "rec", pcap.write(self.directory / "drive.pcap", packets), *flags)


def received(client: Peer, count: int) -> list[tuple[int, bytes]]:
    """The client's events, once it has had `count` and has been stopped."""
    client.wait_for("event", count)
    client.process.stop()
    return [(line["id"], bytes.fromhex(line["payload"])) for line in client.said("event")]


def contents(messages: Iterable[Message]) -> list[tuple[int, bytes]]:
    return [(message.method, message.payload) for message in messages]


class Script:
    """A client for what neither stack will send, or report."""

    def __init__(self, host: Host, address: str = BENCH) -> None:
        self.sd, self.data, self.session = host.socket(), host.socket(), 0
        self.sd.bind((address, SD_PORT))
        self.data.bind((address, 0))

    def say(self, *entries: Entry) -> None:
        self.session += 1
        message = sd(entries, (self.session - 1) % 0xFFFF + 1, self.session <= 0xFFFF)
        self.sd.sendto(bytes(message), (CAR, SD_PORT))

    def ask(self, *entries: Entry) -> tuple[SOMEIPSDEntry, ...]:
        self.say(*entries)
        [answer] = Message.parse(self.sd.recv(2000))
        return tuple(SOMEIPSDHeader.parse(answer.payload)[0].resolve_options().entries)

    def subscription(self, **changes: Any) -> Entry:
        return Entry(SUBSCRIBE, (endpoint(self.data.getsockname()),), EVENTGROUP, 60)._replace(**changes)

    def receive(self) -> list[Message]:
        return Message.parse(self.data.recv(2000))

    def call(self, request: Message) -> list[Message]:
        self.data.sendto(bytes(request), (CAR, ECU[1]))
        return self.receive()

    def rest(self) -> list[Message]:
        """What has come and was not read."""
        self.data.setblocking(False)
        found = []
        while True:
            try:
                found += self.receive()
            except BlockingIOError:
                return found
