"""A provider on the `someip` package: UDP only. See peer.py."""

import asyncio
from typing import Any

from someip.header import SOMEIPHeader, SOMEIPMessageType
from someip.sd import EventgroupSubscription
from someip.service import SimpleEventgroup, SimpleService

import peer
from peer import Options, say
from someip_stack import Discovery


class Service(SimpleService):
    def send(self, buf: bytes, remote: Any = None) -> None:
        super().send(buf, remote)
        while buf:
            message, buf = SOMEIPHeader.parse(bytes(buf))
            if message.message_type == SOMEIPMessageType.NOTIFICATION:
                say("sent", id=message.method_id, payload=message.payload, to=remote[:2])

    def client_subscribed(self, subscription: EventgroupSubscription, source: Any) -> None:
        super().client_subscribed(subscription, source)
        say("subscribed", eventgroup=subscription.id, peer=source[0])

    def client_unsubscribed(self, subscription: EventgroupSubscription, source: Any) -> None:
        super().client_unsubscribed(subscription, source)
        say("unsubscribed", eventgroup=subscription.id, peer=source[0])


def answer(request: SOMEIPHeader, _: object) -> bytes:
    say("request", id=request.method_id, payload=request.payload)
    return request.payload[::-1]


async def main(options: Options, stop: asyncio.Event) -> None:
    assert not options.tcp, "the someip package serves only UDP"
    Service.service_id, Service.version_major, Service.version_minor = options.service, options.major, 0
    sd = await Discovery.open(options)
    local = (options.address, options.port or 30509)
    _, service = await Service.create_unicast_endpoint(options.instance, local_addr=local)
    service.register_method(options.method, answer)
    streams = []
    for eventgroup in options.eventgroup:
        # A new subscriber gets all of a group's values, so plain events have a twin group of their own.
        fields, events = SimpleEventgroup(service, eventgroup), SimpleEventgroup(service, eventgroup)
        fields.values = dict(options.field)
        events.subscribed_endpoints = fields.subscribed_endpoints
        service.register_eventgroup(fields)
        streams.append(events)
    service.start_announce(sd.announcer)
    sd.start()
    say("ready")
    async for event, payload in peer.numbered(options, stop):
        for events in streams:
            events.values[event] = payload
            await events._notify_all([event], "numbered")
    sd.stop()


if __name__ == "__main__":
    peer.run(main)
