"""Service Discovery of the `someip` package."""

import ipaddress
import socket
from typing import Any, Self

from someip.sd import ServiceDiscoveryProtocol

from peer import Options, say


class Discovery(ServiceDiscoveryProtocol):
    @classmethod
    async def open(cls, options: Options) -> Self:
        is_v6 = ipaddress.ip_address(options.address).version == 6
        link = next(name for _, name in socket.if_nameindex() if name != "lo")
        family = socket.AF_INET6 if is_v6 else socket.AF_INET
        sd: Self
        _, _, sd = await cls.create_endpoints(
            family, options.address, options.sd_group, link, options.sd_port
        )
        sd.timings.INITIAL_DELAY_MAX = sd.timings.SEND_COLLECTION_TIMEOUT = 0
        sd.timings.ANNOUNCE_TTL = sd.timings.SUBSCRIBE_TTL = options.ttl
        sd.timings.CYCLIC_OFFER_DELAY = sd.timings.SUBSCRIBE_REFRESH_INTERVAL = options.cycle
        return sd

    def reboot_detected(self, addr: Any) -> None:
        say("reboot", peer=addr[0])
        super().reboot_detected(addr)
