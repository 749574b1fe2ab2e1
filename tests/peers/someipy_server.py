"""A provider on the `someipy` package: UDP or TCP. See peer.py."""

import asyncio
import base64
import json
from collections.abc import Callable
from typing import Any

import someipy

import peer
from peer import Options, say
from someipy_stack import Daemon, describe


class Provider(Daemon):
    greet: Callable[[int], None]

    def subscribers(self) -> set[tuple[int, str, int]]:
        every = [each for service in self._service_subscribers.values() for each in service.subscribers]
        return {(each.eventgroup_id, str(each.endpoint[0]), each.endpoint[1]) for each in every}

    def _handle_subscription(self, sd_subscription: Any) -> None:
        before = self.subscribers()
        super()._handle_subscription(sd_subscription)
        for eventgroup, address, _ in self.subscribers() - before:
            say("subscribed", eventgroup=eventgroup, peer=address)
            self.greet(eventgroup)

    def _handle_send_event_request(self, message: Any, writer_id: int) -> None:
        super()._handle_send_event_request(message, writer_id)
        event, payload = json.loads(message["event"])["id"], base64.b64decode(message["payload"])
        for _, *endpoint in self.subscribers():
            say("sent", id=event, payload=payload, to=endpoint)


async def main(options: Options, stop: asyncio.Event) -> None:
    async def answer(payload: bytes, _: object) -> someipy.MethodResult:
        say("request", id=options.method, payload=payload)
        result = someipy.MethodResult()
        result.payload = payload[::-1]
        return result

    def send_fields(eventgroup: int) -> None:
        """someipy has no fields: their values go to all subscribers whenever there is a new one."""
        for field, value in options.field:
            server.send_event(eventgroup, field, value)

    # Without this, someipy 2.1.2 fails at each subscription to a service that has methods.
    unhashable: Any = someipy.Method
    unhashable.__hash__ = lambda method: method.id
    daemon = Provider(options)
    daemon.greet = send_fields
    server = someipy.ServerServiceInstance(
        await daemon.connect(),
        describe(options, [options.method], answer),
        options.instance,
        options.address,
        options.port or 30509,
        options.ttl,
        round(options.cycle * 1000),
    )
    await server.start_offer()
    say("ready")
    async for event, payload in peer.numbered(options, stop):
        server.send_event(options.eventgroup[0], event, payload)
    await server.stop_offer()


if __name__ == "__main__":
    peer.run(main)
