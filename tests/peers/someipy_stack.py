"""The daemon of the `someipy` package, run inside the peer so that the two end together."""

import asyncio
import logging
import os
from typing import Any

import someipy
from someipy.someipyd import DaemonServer, SomeipDaemon, SomeipEndpointFactory

from peer import Options


class Daemon(SomeipDaemon):
    def __init__(self, options: Options) -> None:
        logging.disable(logging.INFO)
        log = logging.getLogger("someipyd")
        config = {"interface": options.address, "sd_address": options.sd_group, "sd_port": options.sd_port}
        super().__init__(DaemonServer(log), SomeipEndpointFactory(), config, log)

    async def connect(self) -> Any:
        """Start the daemon, and connect to it as any application does."""
        path = f"\0someipyd-{os.getpid()}"
        daemon: Any = self  # its own annotations do not pass a strict check
        daemon._server.client_connected += daemon.new_client_connected
        await daemon._server.start(use_tcp=False, socket_path=path, tcp_port=0, host="127.0.0.1")
        await daemon.start_sd_listening()
        self._ttl_task = asyncio.create_task(daemon._check_services_ttl_task())
        return await someipy.connect_to_someipy_daemon({"socket_path": path})


def describe(options: Options, methods: list[int], handler: Any = None) -> Any:
    protocol = someipy.TransportLayerProtocol.TCP if options.tcp else someipy.TransportLayerProtocol.UDP
    builder = someipy.ServiceBuilder().with_service_id(options.service).with_major_version(options.major)
    events = [someipy.Event(event, protocol) for event in (*options.event, *dict(options.field))]
    for eventgroup in options.eventgroup:
        builder.with_eventgroup(someipy.EventGroup(eventgroup, events))
    for method in methods:
        builder.with_method(someipy.Method(method, protocol, handler))
    return builder.build()
