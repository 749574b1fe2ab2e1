"""A client on the `someip` package, which leaves TCP and multicast sockets to its user. See peer.py."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

from someip import config, header
from someip.sd import ClientServiceListener, DatagramProtocolAdapter, SOMEIPDatagramProtocol

import peer
from peer import Options, say
from someip_stack import Discovery


def report(message: header.SOMEIPHeader, via: str) -> None:
    say(
        "event" if message.message_type == header.SOMEIPMessageType.NOTIFICATION else "response",
        id=message.method_id,
        payload=message.payload,
        client=message.client_id,
        session=message.session_id,
        type=message.message_type,
        code=message.return_code,
        via=via,
    )


class Receiver(SOMEIPDatagramProtocol):
    def message_received(self, someip_message: header.SOMEIPHeader, addr: Any, multicast: bool) -> None:
        report(someip_message, "multicast" if multicast else "udp")


class Client(Discovery, ClientServiceListener):
    options: Options
    receiver: Receiver
    tasks: asyncio.TaskGroup
    joined: set[tuple[str, int]]
    session: asyncio.Task[None]

    def sd_message_received(self, sdhdr: header.SOMEIPSDHeader, addr: Any, multicast: bool) -> None:
        for entry in sdhdr.entries:
            if entry.sd_type == header.SOMEIPSDEntryType.SubscribeAck:
                for option in entry.options:
                    if isinstance(option, header.IPv4MulticastOption):
                        self.join(str(option.address), option.port)
                say("subscribed" if entry.ttl else "refused", eventgroup=entry.eventgroup_id)
        super().sd_message_received(sdhdr, addr, multicast)

    def join(self, group: str, port: int) -> None:
        if (group, port) not in self.joined:
            self.joined.add((group, port))
            member = socket.socket(type=socket.SOCK_DGRAM)
            member.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            member.bind((group, port))
            membership = socket.inet_aton(group) + socket.inet_aton(self.options.address)
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            adapter = DatagramProtocolAdapter(self.receiver, is_multicast=True)
            loop = asyncio.get_running_loop()
            self.tasks.create_task(loop.create_datagram_endpoint(lambda: adapter, sock=member))

    def service_offered(self, service: config.Service, source: Any) -> None:
        endpoints = {
            header.L4Protocols(option.l4proto): (str(option.address), option.port)
            for option in (*service.options_1, *service.options_2)
            if isinstance(option, header.IPv4EndpointOption | header.IPv6EndpointOption)
        }
        say("offer", major=service.major_version, endpoints={p.name: at for p, at in endpoints.items()})
        protocol = header.L4Protocols.TCP if self.options.tcp else header.L4Protocols.UDP
        self.session = self.tasks.create_task(self.use(service, source, protocol, endpoints[protocol]))

    def service_stopped(self, service: config.Service, source: Any) -> None:
        say("stop-offer")
        self.subscriber.subscribeentries.clear()

    async def use(
        self, service: config.Service, source: Any, protocol: header.L4Protocols, provider: tuple[str, int]
    ) -> None:
        options = self.options
        local = self.receiver.transport.get_extra_info("sockname")
        if options.tcp:
            reader, writer = await asyncio.open_connection(*provider, local_addr=(options.address, 0))
            local = writer.get_extra_info("sockname")
        ids = service.service_id, service.instance_id, service.major_version
        for eventgroup in options.eventgroup:
            self.subscriber.subscribe_eventgroup(config.Eventgroup(*ids, eventgroup, local, protocol), source)
        for session, (method, payload) in enumerate(options.call, 1):
            request = header.SOMEIPHeader(
                service_id=service.service_id,
                method_id=method,
                client_id=options.client_id,
                session_id=session,
                interface_version=service.major_version,
                message_type=header.SOMEIPMessageType.REQUEST,
                payload=payload,
            ).build()
            if options.tcp:
                writer.write(request)
            else:
                self.receiver.send(request, provider)
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while options.tcp:
                report(await header.SOMEIPHeader.read(reader), "tcp")


async def main(options: Options, stop: asyncio.Event) -> None:
    _, receiver = await Receiver.create_unicast_endpoint(local_addr=(options.address, options.port or 40000))
    async with asyncio.TaskGroup() as tasks:
        client = await Client.open(options)
        client.options, client.receiver, client.tasks, client.joined = options, receiver, tasks, set()
        client.discovery.watch_service(config.Service(options.service, options.instance), client)
        client.start()
        say("ready")
        await stop.wait()
        client.stop()
        if hasattr(client, "session"):
            client.session.cancel()


if __name__ == "__main__":
    peer.run(main)
