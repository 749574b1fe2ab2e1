"""Random SOME/IP traffic that takes work to put together: TP, TCP and fragments, late and lost."""

import random

from support.pcap import MS, START_NS, Packet
from support.serving import ECU, EVENTS, HEAD_UNIT
from support.someip import (
    EVENT,
    FIELD,
    OFFER,
    SD_GROUP,
    SD_PORT,
    SYN,
    TCP,
    Entry,
    Flow,
    Message,
    endpoint,
    sd,
)

STREAM = Flow(ECU, (HEAD_UNIT[0], 50000))
ANNOUNCER = Flow((ECU[0], SD_PORT), (SD_GROUP, SD_PORT))


def tangled(seed: int, count: int, largest: int = 3000) -> list[Packet]:
    """About `count` messages, in frames that are in time order. Some times are equal."""
    chance = random.Random(seed)
    timed = [(0, STREAM.tcp(-1, flags=SYN))]
    now, sequence = 0, 0
    for session in range(1, count + 1):
        now += chance.choice([0, 1, 5, 40, 40, 300, 2500 * (chance.random() < 0.2)])
        method, size = chance.choice(
            [(EVENT, 4), (FIELD, 1), (0x8003, chance.randrange(largest)), (0x8004, 900)]
        )
        message = Message(method, chance.randbytes(size), session=session % 0xFFFF + 1)
        match chance.choice(["sd", "udp", "tp", "fragments", "tcp", "tcp"]):
            case "sd":
                entry = Entry(OFFER, (endpoint(ECU), endpoint(ECU, TCP)), ttl=chance.choice([0, 3, 3, 600]))
                frames = [ANNOUNCER.udp(sd([entry], session % 0xFFFF + 1))]
            case "udp" if size < 1400:
                frames = [EVENTS.udp(message)]
            case "udp" | "tp":
                frames = [*map(EVENTS.udp, message.segments(chance.choice([320, 1392])))]
            case "fragments":
                frames = EVENTS.fragments(message, chance.choice([400, 1480]), session % 0xFFFF)
            case _:
                data, step = bytes(message), chance.choice([9, 500, 1400]) if size < 100 else 700
                frames = [STREAM.tcp(sequence + at, data[at : at + step]) for at in range(0, len(data), step)]
                sequence += len(data)
        for frame in frames:
            # Each is lost, comes once or comes twice, and may be late by about a time-out.
            for _ in range(chance.choices([0, 1, 2], [2, 96, 2])[0]):
                timed.append((now + chance.choices([0, 30, 1950, 2100, 5050], [84, 10, 2, 2, 2])[0], frame))
    return [Packet(START_NS + at * MS, frame) for at, frame in sorted(timed, key=lambda it: it[0])]
