"""`busrec run --subscribe`, against two independent stacks, and a script for what they cannot do."""

import itertools
import signal
import socket
import struct
import time

import pytest

from support import recording
from support.programs import BUSREC
from support.someip import (
    ACK,
    BENCH,
    CAR,
    EVENT,
    EVENTGROUP,
    FIELD,
    FIND,
    INSTANCE,
    OFFER,
    SD_GROUP,
    SD_PORT,
    SERVER_COOKIE,
    STACKS,
    SUBSCRIBE,
    TCP,
    UDP,
    Entry,
    Message,
    Peer,
    endpoint,
    packed,
    sd,
)

WANTED = "--subscribe=0x1234.0x5678:0x4465"
FOREVER = 0xFFFFFF
SERVERS = pytest.mark.parametrize(
    ("stack", "flags", "transport"),
    [("someip", [], UDP), ("someipy", [], UDP), ("someipy", ["--tcp"], TCP)],
    ids=["someip", "someipy", "someipy-tcp"],
)


def subscribe(bench, rec, *flags):
    return bench.record(rec, *(flags or [WANTED]), links=[])


def wait_for(recorder, words, count=1):
    recorder.wait_until(
        lambda: recorder.log.count(f"subscription: {words}") >= count, f"{count} of {words!r}"
    )


def recorded(rec, member=EVENT, service=0x1234):
    return [m.value for m in recording.messages(rec, f"/subscription/someip/s{service:04x}/m{member:04x}")]


def payloads(rec, member=EVENT):
    return [bytes(message.payload) for message in recorded(rec, member)]


def journal(rec):
    return [message.value.kind for message in recording.messages(rec, "/events")]


def entries(payload):
    """The kind and the TTL of each entry of an SD message."""
    table = payload[8 : 8 + int.from_bytes(payload[4:8])]
    return [(table[at], int.from_bytes(table[at + 9 : at + 12])) for at in range(0, len(table), 16)]


def more(server, count):
    server.wait_for("sent", len(server.said("sent")) + count)


class Provider:
    """Says just what the test tells it to, by unicast."""

    def __init__(self, car):
        self.sd, self.data = car.socket(), car.socket()
        self.sd.bind((CAR, SD_PORT))
        self.data.bind((CAR, 30509))
        self.sessions = itertools.count(1)
        self.client = None

    def say(self, *said):
        self.sd.sendto(bytes(sd(said, next(self.sessions))), (BENCH, SD_PORT))

    def offer(self, ttl=FOREVER, transport=UDP):
        self.say(Entry(OFFER, (endpoint((CAR, 30509), transport),), ttl=ttl))

    def hear(self):
        """The entries of the next request. Its last option is the client's endpoint."""
        payload = Message.parse(self.sd.recv(2000))[0].payload
        address, port = struct.unpack(">4s2xH", payload[-8:])
        self.client = socket.inet_ntoa(address), port
        return entries(payload)

    def ack(self, *options, ttl=3):
        self.say(Entry(ACK, options, EVENTGROUP, ttl))

    def accept(self, *options):
        self.offer()
        assert self.hear() == [(SUBSCRIBE, 3)]
        self.ack(*options)

    def send(self, *datagrams, to=None):
        for datagram in datagrams:
            self.data.sendto(bytes(datagram), to or self.client)


@pytest.fixture
def provider(car):
    return Provider(car)


@pytest.fixture
def patient(tmp_path):
    """Flags under which the recorder does not try again while a slow test is still at work."""
    path = tmp_path / "patient.toml"
    path.write_text('subscribe = ["0x1234.0x5678:0x4465"]\n[sd]\nretry_delay = "1h"\n')
    return f"--config={path}"


@SERVERS
def test_events_fields_and_discovery_are_recorded(car, bench, rec, stack, flags, transport):
    server = Peer(car, stack, "server", "--field=0x8002=cafe", *flags)
    recorder = subscribe(bench, rec)
    server.wait_for("sent", 30)
    server.process.stop()
    recorder.stop()

    assert payloads(rec) == server.payloads("sent", id=EVENT)
    assert payloads(rec, FIELD) == [b"\xca\xfe"]
    assert {(m.instance_id, m.transport, bytes(m.source_address)) for m in recorded(rec)} == {
        (INSTANCE, transport, packed(CAR))
    }
    said = {
        (m.direction, kind) for m in recorded(rec, 0x8100, 0xFFFF) for kind, _ in entries(bytes(m.payload))
    }
    assert said - {(recording.SENT, FIND)} == {
        (recording.RECEIVED, OFFER),
        (recording.SENT, SUBSCRIBE),
        (recording.RECEIVED, ACK),
    }
    assert recording.counts(rec, "subscription")["written"] == len(recording.messages(rec)) - len(
        journal(rec)
    )


@SERVERS
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["stopped", "killed"])
def test_no_event_is_missed_when_the_server_restarts(car, bench, rec, stack, flags, transport, how):
    recorder = subscribe(bench, rec)
    before = Peer(car, stack, "server", "--ttl=60", *flags)
    before.wait_for("sent", 20)
    before.process.stop(None, how)
    after = Peer(car, stack, "server", "--first=1000000", *flags)
    after.wait_for("sent", 20)
    after.process.stop()
    recorder.stop()

    first, second = before.numbers("sent"), after.numbers("sent")
    numbers = [int.from_bytes(payload) for payload in payloads(rec)]
    # A killed server may have sent one more event than it had time to say.
    assert [number for number in numbers if how == signal.SIGINT or number != first[-1] + 1] == first + second
    assert {message.transport for message in recorded(rec)} == {transport}
    story = [kind for kind in journal(rec) if kind in ("subscribed", "provider_rebooted")]
    assert story == ["subscribed", "provider_rebooted", "subscribed"]


def test_it_needs_no_capability_and_unsubscribes_at_exit(car, bench, rec):
    server = Peer(car, "someip", "server")
    rec.parent.joinpath("long.toml").write_text('[sd]\nttl = "1h"')
    powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", "--no-new-privs"]
    recorder = bench.start(*powerless, BUSREC, "run", WANTED, "-o", rec, "--config", rec.parent / "long.toml")
    server.wait_for("sent", 10)
    with open(f"/proc/{recorder.pid}/status") as status:
        assert "CapPrm:\t0000000000000000" in status.read()
    recorder.stop()

    server.wait_for("unsubscribed")
    assert payloads(rec) == server.payloads("sent")


def test_a_find_gets_a_rare_offer_and_the_subscription_outlives_its_ttl(car, bench, rec, tmp_path):
    config = tmp_path / "short.toml"
    config.write_text('sd_group = "239.1.2.3"\nsd_port = 31000\n[sd]\nttl = "2s"\nrepetitions = 8')
    server = Peer(
        car, "someip", "server", "--cycle=600", "--ttl=3600", "--sd-group=239.1.2.3", "--sd-port=31000"
    )
    time.sleep(1.5)  # Its own first offers are over.
    recorder = subscribe(bench, rec, WANTED, f"--config={config}")
    server.wait_for("sent", 200)

    assert (len(server.said("subscribed")), server.said("unsubscribed")) == (1, [])
    recorder.stop()


def test_several_providers_services_instances_and_eventgroups(car, bench, rec):
    for last in (3, 4):
        car.ip(f"address add 10.77.0.{last}/24 dev car0")
    servers = [
        Peer(car, "someip", "server", "--instance=1"),
        Peer(car, "someip", "server", "--instance=2", "--major=7", address="10.77.0.3"),
        Peer(car, "someip", "server", "--service=7", "--eventgroup=1", "--eventgroup=2", address="10.77.0.4"),
    ]
    wanted = ["0x1234.*:0x4465", "7.0x5678:1", "7.0xffff:2"]
    recorder = subscribe(bench, rec, *(f"--subscribe={each}" for each in wanted))
    wait_for(recorder, "subscribed", 4)
    for server in servers:
        more(server, 5)
        server.process.stop()
    recorder.stop()

    for instance, server in zip((1, 2), servers, strict=False):
        assert [bytes(m.payload) for m in recorded(rec) if m.instance_id == instance] == server.payloads(
            "sent"
        )
    assert [bytes(m.payload) for m in recorded(rec, service=7)] == servers[2].payloads("sent")
    assert {line["eventgroup"] for line in servers[2].said("subscribed")} == {1, 2}


@pytest.mark.parametrize("stack", STACKS)
def test_a_server_on_the_same_host_is_reached_from_another_address(bench, rec, stack):
    bench.ip("address add 10.77.0.9/24 dev bench0")
    server = Peer(bench, stack, "server")
    recorder = subscribe(bench, rec, WANTED, "--address=10.77.0.9")
    server.wait_for("sent", 10)
    server.process.stop()
    recorder.stop()

    assert payloads(rec) == server.payloads("sent")


def test_ipv6(car, bench, rec):
    for last, host in enumerate((car, bench), 1):
        host.run("sysctl", "-qw", f"net.ipv6.conf.{host.link}.disable_ipv6=0")
        host.ip(f"address add fd77::{last}/64 dev {host.link} nodad")
    server = Peer(car, "someip", "server", "--sd-group=ff02::4:0", address="fd77::1")
    recorder = subscribe(bench, rec, WANTED, "--sd-group=ff02::4:0", "--address=fd77::2")
    server.wait_for("sent", 10)
    server.process.stop()
    recorder.stop()

    assert payloads(rec) == server.payloads("sent")
    assert {(m.instance_id, bytes(m.source_address)) for m in recorded(rec)} == {
        (INSTANCE, packed("fd77::1"))
    }


def test_multicast_segments_and_an_initial_value_before_the_ack(provider, bench, rec, patient):
    group, big = ("239.7.7.7", 32344), Message(payload=bytes(range(256)) * 20)
    recorder = subscribe(bench, rec, patient)
    provider.offer()
    provider.hear()
    provider.send(Message(FIELD, b"early"))
    provider.ack(endpoint(group, kind=0x14))
    wait_for(recorder, "subscribed")
    provider.send(*reversed(big.segments()), to=group)
    provider.send(bytes(Message(service=0x4321)) + bytes(Message(payload=b"shared")), to=group)
    recorder.stop()

    assert [(bytes(m.payload), m.instance_id) for m in recorded(rec, FIELD)] == [(b"early", INSTANCE)]
    assert [(bytes(m.payload), m.was_segmented) for m in recorded(rec)] == [
        (big.payload, True),
        (b"shared", False),
    ]
    assert {(m.instance_id, bytes(m.destination_address)) for m in recorded(rec)} == {
        (INSTANCE, packed(group[0]))
    }
    assert recorded(rec, service=0x4321) == []


def test_a_group_that_cannot_be_joined_makes_the_run_incomplete(provider, bench, rec, patient):
    recorder = subscribe(bench, rec, patient)
    provider.accept(endpoint(("ff14::1", 32344), kind=0x14))
    wait_for(recorder, "subscribed")

    assert "are not recorded" in recorder.stop(3).stderr


def test_what_is_broken_is_counted_and_the_rest_recorded(provider, bench, rec, patient):
    recorder = subscribe(bench, rec, patient)
    provider.sd.sendto(bytes(Message(0x8100, b"\xc0\0\0\0\xff", service=0xFFFF)), (BENCH, SD_PORT))
    provider.accept()
    provider.send(b"short", *Message(payload=bytes(4000)).segments()[::2], Message(FIELD, b"whole"))
    wait_for(recorder, "subscribed")
    counts = recorder.stop(3).json["sources"]["subscription"]

    assert (counts["malformed"], counts["incomplete"]) == (2, 1)
    assert (payloads(rec), payloads(rec, FIELD)) == ([], [b"whole"])


def test_a_missing_ack_and_a_nack_are_retried(provider, bench, rec):
    recorder = subscribe(bench, rec)
    provider.offer()
    assert provider.hear() == [(SUBSCRIBE, 3)]
    assert provider.hear() == [(SUBSCRIBE, 0), (SUBSCRIBE, 3)]
    provider.ack(ttl=0)
    assert provider.hear()[-1] == (SUBSCRIBE, 3)
    provider.ack()
    wait_for(recorder, "subscribed")
    recorder.stop()

    assert journal(rec) == ["subscription_refused", "subscribed"]


def test_an_offer_expires_returns_and_stops(provider, bench, rec, patient):
    recorder = subscribe(bench, rec, patient)
    provider.accept()
    provider.offer(ttl=1)
    provider.hear()
    wait_for(recorder, "offer expired")
    provider.accept()
    wait_for(recorder, "subscribed", 2)
    provider.offer(ttl=0)
    wait_for(recorder, "offer stopped")
    recorder.stop()

    assert journal(rec) == ["subscribed", "offer_expired", "subscribed", "offer_stopped"]


def test_tcp_is_connected_before_subscribing_and_again_when_it_drops(car, provider, bench, rec):
    listener = car.socket(socket.SOCK_STREAM)
    listener.bind((CAR, 30509))
    listener.listen()
    sent = [Message(payload=bytes([number]) * 200_000) for number in range(2)]
    recorder = subscribe(bench, rec)
    provider.offer(transport=TCP)
    for count, message in enumerate(sent, 1):
        connection, client = listener.accept()
        with connection:
            while provider.client != client:
                provider.hear()
            provider.ack()
            wait_for(recorder, "subscribed", count)
            connection.sendall(bytes(SERVER_COOKIE) + bytes(message))
        wait_for(recorder, "connection lost", count)
    recorder.stop()

    assert [Message.recorded(message) for message in recorded(rec)] == sent
    assert journal(rec) == ["subscribed", "connection_lost"] * 2


def test_an_overflowing_socket_is_a_loss_and_times_are_the_kernels(provider, bench, rec, patient):
    recorder = subscribe(bench, rec, patient)
    provider.accept()
    wait_for(recorder, "subscribed")
    recorder.freeze()
    provider.send(*[Message(payload=bytes(1400))] * 10_000)
    thawed = time.time_ns()
    recorder.thaw()
    recorder.stop(3)

    kept = recording.messages(rec, "m8001")
    assert 0 < len(kept) == 10_000 - recording.counts(rec, "subscription")["socket"] < 10_000
    assert kept[-1].time_ns < thawed


def test_a_service_that_is_never_found_is_a_warning_and_exit_code_3(bench, rec):
    recorder = subscribe(bench, rec)
    recorder.wait_until(lambda: "0x1234.0x5678:0x4465 was not found" in recorder.log, "the warning")

    assert "never acknowledged" in recorder.stop(3).stderr


def test_an_address_that_comes_late_is_waited_for(car, bench, rec):
    server = Peer(car, "someip", "server")
    recorder = subscribe(bench, rec, WANTED, "--address=10.77.0.9", "--wait-for-interfaces")
    bench.ip("address add 10.77.0.9/24 dev bench0")
    server.wait_for("sent")
    wait_for(recorder, "subscribed")
    recorder.stop()

    assert journal(rec) == ["link_down", "link_up", "subscribed"]


def test_check_names_the_address_and_a_stack_that_shares_it(bench, rec):
    assert f"subscription: from {BENCH}" in bench.run(BUSREC, "check", WANTED, "-o", rec).stdout

    Peer(bench, "someipy", "server")

    assert "an --address of its own" in bench.run(BUSREC, "check", WANTED, "-o", rec).stdout


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("flags", "table", "words"),
    [
        ([], "", f"no route to the SD group {SD_GROUP}; give --address"),
        (["--address=10.77.0.9"], "", "10.77.0.9 is not an address of this host"),
        (["--address=::1"], "", "--sd-group"),
        (["--sd-group=10.77.0.1"], "", "multicast"),
        (["--subscribe=0x1234"], "", "service.instance:eventgroup"),
        ([], 'ttl = "1500ms"', "whole seconds"),
        ([], "repetition = 1", "repetitions"),
    ],
)
def test_a_mistake_is_explained(bench, rec, tmp_path, command, flags, table, words):
    bench.ip("route delete 224.0.0.0/4")
    config = tmp_path / "busrec.toml"
    config.write_text(f"[sd]\n{table}")

    assert words in bench.run(BUSREC, command, WANTED, "-o", rec, "--config", config, *flags, code=2).error
    assert not rec.exists()
