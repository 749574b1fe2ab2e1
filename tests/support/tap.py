"""See what arrives on a host's link, and when, with no process that could disturb the sender."""

import socket
import struct

from support import pcap
from support.hosts import Host
from support.process import wait_until

IPV4 = bytes.fromhex("0800")
SO_RCVBUFFORCE, SO_TIMESTAMPNS = 33, 35


class Tap:
    """The kernel stamps the frames of one EtherType, and holds up to 1 GiB of them until they are taken."""

    def __init__(self, host: Host, ether_type: bytes = pcap.EXPERIMENTAL) -> None:
        self._socket = host.socket(socket.SOCK_RAW, socket.AF_PACKET)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 29)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._socket.bind((host.link, int.from_bytes(ether_type)))
        self._socket.setblocking(False)

    def take(self, at_least: int = 0) -> list[pcap.Packet]:
        """All that has come since the last call."""
        packets: list[pcap.Packet] = []

        def has_enough() -> bool:
            while True:
                try:
                    data, [(_, _, stamp)], _, _ = self._socket.recvmsg(9100, 64)
                except BlockingIOError:
                    return len(packets) >= at_least
                seconds, nanoseconds = struct.unpack("ll", stamp)
                packets.append(pcap.Packet(seconds * pcap.SECOND + nanoseconds, data))

        wait_until(has_enough, f"{at_least} frames")
        return packets

    def numbers(self, at_least: int = 0) -> list[int]:
        return [pcap.number_of(packet.data) for packet in self.take(at_least)]

    def expect(self, *numbers: int) -> None:
        """Exactly these `pcap.frame`s have come since the last call."""
        assert self.numbers(len(numbers)) == list(numbers)
