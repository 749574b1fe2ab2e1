"""Fitting frames to the bench. tshark judges the checksums, and the kernel whether they arrive."""

import socket

import pytest

from support import pcap
from support.pcap import frame
from support.process import run
from support.programs import busplay
from support.someip import BENCH, CAR, OFFER, SD_PORT, Entry, Flow, checksum, endpoint, option, packed, sd

OLD_MAC, NEW_MAC = "02:00:00:00:00:01", "02:aa:bb:cc:dd:ee"
OLD = "192.168.5.1", "192.168.5.2", "fd00::1", "fd00::2"
NEW = "10.77.0.101", "10.77.0.102", "fd77::abcd:1", "fd77::abcd:2"
MAP_IPS = [f"--map-ip={old}={new}" for old, new in zip(OLD, NEW, strict=True)]


@pytest.fixture
def played(hosts, take):
    def played(frames, *flags):
        rec = take(frames)
        hosts.bench.mute()
        with hosts.tcpdump() as seen:
            hosts.car.play(rec, "--rate=max", *flags)
        return [packet.data for packet in seen]

    return played


def verdicts(tmp_path, frames):
    """For each frame, tshark's verdict on each of its checksums: 1 is good and 0 is bad."""
    checks = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp", "tcp")]
    fields = [f"-e{protocol}.checksum.status" for protocol in ("ip", "udp", "tcp", "icmp", "icmpv6")]
    path = pcap.write(tmp_path / "judged.pcap", pcap.timed(frames))
    lines = run("tshark", "-n", "-r", path, "-Tfields", *checks, *fields).stdout.splitlines()
    return ["".join(line.split()) for line in lines]


def traffic(addresses):
    frames = []
    for source, destination in (addresses[:2], addresses[2:]):
        flow = Flow((source, SD_PORT), (destination, SD_PORT))
        # The first option has an odd length, which puts the addresses across the checksum's words.
        options = option(1, b"\x03a=b\0"), endpoint((source, 1)), endpoint((destination, 2), kind=0x14)
        frames += [flow.udp(sd([Entry(OFFER, options)])), flow.tcp(1, b"odd")]
        frames += Flow((source, 1), (destination, 2)).fragments(bytes(range(201)), 128, 7)
    return frames


def test_addresses_change_in_headers_and_sd_options_and_checksums_follow(played, tmp_path):
    seen = played(traffic(OLD), *MAP_IPS)
    assert [data[12:] for data in seen] == [data[12:] for data in traffic(NEW)]
    assert verdicts(tmp_path, seen) == ["11", "11", "1", "11", "1", "1", "", "1"]


def test_frames_that_no_rule_concerns_are_unchanged(played):
    frames = [*traffic(NEW), frame(1, tags="8100 6005"), traffic(NEW)[0][:40]]
    assert (
        played(frames, *MAP_IPS, "--map-vlan=9=8", f"--map-mac={NEW_MAC}={OLD_MAC}", "--fix-checksums")
        == frames
    )


def test_arp_is_rewritten(played):
    def arp(mac, addresses):
        sender = bytes.fromhex(mac.replace(":", ""))
        body = sender + packed(addresses[0]) + bytes(6) + packed(addresses[1])
        return b"\xff" * 6 + sender + bytes.fromhex("0806 0001 0800 0604 0001") + body

    assert played([arp(OLD_MAC, OLD)], *MAP_IPS, f"--map-mac={OLD_MAC}={NEW_MAC}") == [arp(NEW_MAC, NEW)]


def test_vlans_are_mapped_added_and_stripped_and_keep_their_priority(played):
    def tagged(*tags):
        return [frame(0)[:12] + bytes.fromhex(it) + frame(0)[12:] for it in tags]

    rules = "5=6", "6=5", "7=none", "none=4094"
    seen = played(
        tagged("8100 b005", "88a8 2006 8100 0007", "8100 e007", ""), *(f"--map-vlan={r}" for r in rules)
    )
    assert seen == tagged("8100 b006", "88a8 2005", "", "8100 0ffe")


def test_unfinished_checksums_are_fixed(played, tmp_path):
    def spoil(data, *places):
        for at in places:
            data = data[:at] + b"\x12\x34" + data[at + 2 :]
        return data

    v4, v6 = Flow((NEW[0], 1), (NEW[1], 2)), Flow((NEW[2], 1), (NEW[3], 2))
    echo = bytes(4) + checksum(b"\0\1") + b"\0\1"
    frames = [
        spoil(v4.udp(b"odd"), 24, 40),
        spoil(v4.tcp(1, b"x"), 24, 50),
        spoil(v4._frame(1, echo), 24, 36),
    ]
    frames += [spoil(v6.udp(b"odd"), 60), spoil(v6.tcp(1, b"x"), 70), v6._frame(58, b"\x81" + echo[1:])]
    assert verdicts(tmp_path, frames) == ["00"] * 3 + ["0"] * 3
    assert verdicts(tmp_path, played(frames, "--fix-checksums")) == ["11"] * 3 + ["1"] * 3


def test_a_socket_on_the_bench_receives_rewritten_unicast_and_multicast(car, bench, take):
    group = "239.200.1.2"
    to_host = Flow((OLD[0], 1), (OLD[1], 40000), "8100 0005").udp(b"unicast")
    to_group = bytes.fromhex("01005e000009") + Flow((OLD[0], 1), ("239.0.0.9", 40000)).udp(b"multicast")[6:]
    receiver = bench.socket()
    receiver.bind(("", 40000))
    receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed(group) + packed(BENCH))

    rules = [f"--map-ip={rule}" for rule in (f"{OLD[0]}={CAR}", f"{OLD[1]}={BENCH}", f"239.0.0.9={group}")]
    rules += ["--map-vlan=5=none", f"--map-mac=02:00:00:00:00:02={bench.link_state()['address']}"]
    car.play(take([to_host, to_group]), *rules)
    assert [receiver.recvfrom(100) for _ in range(2)] == [(b"unicast", (CAR, 1)), (b"multicast", (CAR, 1))]


def test_a_multicast_address_gets_its_mac(played):
    frames = [
        Flow((source, 1), (to, 2)).udp(b"") for source, to in [(NEW[0], "239.0.0.9"), (NEW[2], "ff14::9")]
    ]
    seen = played(frames, "--map-ip=239.0.0.9=239.200.1.2", "--map-ip=ff14::9=ff14::1:2:3")
    assert [data[:6].hex() for data in seen] == ["01005e480102", "333300020003"]


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--map-ip=10.77.0.1", "OLD=NEW"),
        ("--map-ip=10.77.0.1=fd00::1", "both IPv6"),
        (f"--map-mac=02:00={NEW_MAC}", "`02:00` is not a MAC"),
        ("--map-vlan=5=4095", "end at 4094"),
        ("--map-vlan=5=6 --map-vlan=5=7", "already mapped"),
    ],
)
def test_a_wrong_rule_is_refused(take, flags, reason):
    assert reason in busplay("play", take([frame(0)]), "--to=eth0=lo", *flags.split(), code=2).error
