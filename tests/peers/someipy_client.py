"""A client on the `someipy` package: UDP or TCP. It sends no finds and renews at each offer. See peer.py."""

import asyncio
from typing import Any

import someipy

import peer
from peer import Options, say
from someipy_stack import Daemon, describe


class Consumer(Daemon):
    def _handle_offered_service(self, offered_service: Any) -> None:
        if offered_service not in self._found_services:
            say("offer", major=offered_service.major_version)
        super()._handle_offered_service(offered_service)

    def _handle_sd_subscribe_ack_eventgroup_entry(self, event_group_entry: Any) -> None:
        super()._handle_sd_subscribe_ack_eventgroup_entry(event_group_entry)
        say("subscribed", eventgroup=event_group_entry.eventgroup_id)

    def _handle_sd_subscribe_nack_eventgroup_entry(self, event_group_entry: Any) -> None:
        say("refused", eventgroup=event_group_entry.eventgroup_id)


async def call(client: someipy.ClientServiceInstance, calls: list[tuple[int, bytes]]) -> None:
    for method, payload in calls:
        while not await client.is_available():
            await asyncio.sleep(0.02)
        result = await client.call_method(method, payload)
        say("response", id=method, payload=result.payload, code=result.return_code.value)


async def main(options: Options, stop: asyncio.Event) -> None:
    service = describe(options, [method for method, _ in options.call])
    connection = await Consumer(options).connect()
    client = someipy.ClientServiceInstance(
        connection, service, options.instance, options.address, options.port or 40000, options.client_id
    )
    client.register_callback(lambda event, payload: say("event", id=event, payload=payload))
    for eventgroup in service.eventgroups.values():
        client.subscribe_eventgroup(eventgroup, options.ttl)
    say("ready")
    calls = asyncio.create_task(call(client, options.call))
    await stop.wait()
    calls.cancel()
    for eventgroup in service.eventgroups.values():
        client.unsubscribe_eventgroup(eventgroup)


if __name__ == "__main__":
    peer.run(main)
