"""What the four peers share: one command line, and one JSON line on stdout for each thing that happens.

Every line has "what" and "time_ns". Payloads are in hex.
Servers say: ready, subscribed, unsubscribed, sent, request, reboot.
Clients say: ready, offer, subscribed (at every acknowledgement), refused, event, response,
stop-offer (also when an offer expires), reboot.
someipy notices neither reboots nor the end of an offer or a subscription, and drops error responses.
It never sets the reboot flag, and `someip` cannot read its subscriptions.
SIGINT and SIGTERM end a peer politely, with a stop-offer or a stop-subscribe.
"""

import argparse
import asyncio
import itertools
import json
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable, Coroutine

Options = argparse.Namespace


def number(text: str) -> int:
    return int(text, 0)


def id_and_payload(text: str) -> tuple[int, bytes]:
    member, _, payload = text.partition("=")
    return number(member), bytes.fromhex(payload)


def parse_options() -> Options:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--address", required=True)
    add("--port", type=int, default=0, help="default: 30509 for a server, 40000 for a client")
    add("--sd-group", default="224.224.224.245")
    add("--sd-port", type=int, default=30490)
    add("--service", type=number, default=0x1234)
    add("--instance", type=number, default=0x5678)
    add("--major", type=number, default=1)
    add("--eventgroup", type=number, action="append", help="default: 0x4465; each holds every event")
    add("--event", type=number, action="append", help="default: 0x8001; someipy receives only these")
    add("--tcp", action="store_true", help="all but the someip server")
    add("--ttl", type=int, default=3, help="of offers and subscriptions, in seconds")
    add("--cycle", type=float, default=0.2, help="seconds between offers, or between renewals")
    add("--period", type=float, default=0.02, help="server: seconds between numbered events")
    add("--first", type=int, default=0, help="server: the first number")
    add("--size", type=int, default=4, help="server: the bytes of an event, whose first four are its number")
    add("--field", type=id_and_payload, action="append", default=[], metavar="ID=HEX", help="server")
    add("--method", type=number, default=1, help="server: answers with the request's payload reversed")
    add("--call", type=id_and_payload, action="append", default=[], metavar="ID=HEX", help="client")
    add("--client-id", type=number, default=0x0C11)
    options = parser.parse_args()
    options.eventgroup = options.eventgroup or [0x4465]
    options.event = options.event or [0x8001]
    return options


def say(what: str, **details: object) -> None:
    line = json.dumps({"what": what, "time_ns": time.time_ns(), **details}, default=bytes.hex)
    print(line, file=sys.__stdout__, flush=True)


async def numbered(options: Options, stop: asyncio.Event) -> AsyncIterator[tuple[int, bytes]]:
    """Events and their payloads, until the stop. The numbers go on whether or not anyone listens."""
    for count, event in zip(itertools.count(options.first), itertools.cycle(options.event)):
        await asyncio.sleep(options.period)
        if stop.is_set():
            return
        yield event, count.to_bytes(4).ljust(options.size, b"\x55")


def run(main: Callable[[Options, asyncio.Event], Coroutine[None, None, None]]) -> None:
    async def until_stopped() -> None:
        stop = asyncio.Event()
        for how in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(how, stop.set)
        await main(parse_options(), stop)
        await asyncio.sleep(0.1)  # both stacks send their farewells in the background

    sys.stdout = sys.stderr  # someipy logs to stdout
    asyncio.run(until_stopped())
