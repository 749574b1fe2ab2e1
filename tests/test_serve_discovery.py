"""The Service Discovery of `busplay play --serve`, and its wait for subscribers."""

import socket

from support.serving import (
    ECU,
    WAIT,
    Script,
)
from support.someip import (
    ACK,
    BENCH,
    CAR,
    EVENTGROUP,
    FIND,
    INSTANCE,
    OFFER,
    SD_GROUP,
    SD_PORT,
    SERVICE,
    TCP,
    Entry,
    Message,
    Peer,
    endpoint,
    packed,
    sd,
)


def test_the_sd_session_wraps_to_one_and_clears_the_reboot_flag(bench, ecu, serve):
    serve(ecu.offer().subscribe().events(1).recording(), "--wait-for-subscribers=2")
    script, seen = Script(bench), []
    renewal = script.subscription()
    while len(seen) < 0x10001:
        batch = range(min(50, 0x10001 - len(seen)))
        for _ in batch:
            script.say(renewal)
        for _ in batch:
            [answer] = Message.parse(script.sd.recv(2000))
            seen.append((answer.session, answer.payload[0] >> 7))

    assert seen == [*((session, 1) for session in range(1, 0x10000)), (1, 0), (2, 0)]


def test_finds_are_answered_and_wrong_subscriptions_refused(bench, ecu, serve):
    serve(ecu.offer(detail=7).subscribe().events(1).recording(), WAIT)
    script = Script(bench)

    script.say(Entry(FIND, service=0x9999, detail=0xFFFFFFFF))
    [offer] = script.ask(Entry(FIND, instance=0xFFFF, major=0xFF, detail=0xFFFFFFFF))

    assert (offer.sd_type, offer.service_id, offer.instance_id) == (OFFER, SERVICE, INSTANCE)
    assert (offer.major_version, offer.service_minor_version) == (1, 7)
    assert [(str(option.address), option.port) for option in offer.options] == [(CAR, ECU[1])]
    for wrong in ({"service": 0x9999}, {"instance": 9}, {"major": 9}, {"options": ()}):
        assert [(entry.sd_type, entry.ttl) for entry in script.ask(script.subscription(**wrong))] == [
            (ACK, 0)
        ]
    [ack] = script.ask(script.subscription(detail=5 << 16 | EVENTGROUP))
    assert (ack.sd_type, ack.ttl, ack.eventgroup_id, ack.eventgroup_counter) == (ACK, 60, EVENTGROUP, 5)


def test_the_ack_goes_to_the_sd_endpoint_and_repeats_the_initial_data_flag(bench, ecu, serve):
    serve(ecu.offer().subscribe().events(1).recording(), "--wait-for-subscribers=2")
    script, detail = Script(bench), 0x80 << 16 | EVENTGROUP
    # An entry that nobody answers puts the option first in the message.
    carrier = Entry(FIND, (endpoint((BENCH, SD_PORT), kind=0x24),), service=0x9999)

    script.data.sendto(bytes(sd([carrier, script.subscription(detail=detail)])), (CAR, SD_PORT))

    [answer] = Message.parse(script.sd.recv(2000))
    assert (answer.payload[8], int.from_bytes(answer.payload[20:24])) == (ACK, detail)


def test_a_find_by_multicast_is_answered_by_unicast(bench, ecu, serve):
    serve(ecu.offer().subscribe().events(1).recording(), WAIT)
    script = Script(bench)

    script.sd.sendto(bytes(sd([Entry(FIND, detail=0xFFFFFFFF)])), (SD_GROUP, SD_PORT))

    [answer] = Message.parse(script.sd.recv(2000))
    assert answer.payload[8] == OFFER


def test_the_tcp_port_listens_before_it_is_offered(bench, ecu, serve):
    rec = ecu.offer(TCP).subscribe().events(1).recording()
    listener, connection = bench.socket(), bench.socket(socket.SOCK_STREAM)
    listener.bind((SD_GROUP, SD_PORT))
    listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed(SD_GROUP) + packed(BENCH))
    player = serve(rec, WAIT)
    listener.recv(2000)
    player.freeze()

    assert connection.connect_ex((CAR, ECU[1])) == 0


def test_too_few_subscribers_hold_the_start_and_then_fail(bench, ecu, serve):
    client = Peer(bench, "someip", "client")
    player = serve(
        ecu.offer().subscribe().events(5).recording(), "--wait-for-subscribers=2", "--wait-timeout=1s"
    )

    assert "subscriber" in player.wait(1).error
    client.wait_for("stop-offer")
    assert client.said("subscribed")
    assert client.said("event") == []


def test_an_interrupt_while_waiting_withdraws_the_offer(bench, ecu, serve):
    client = Peer(bench, "someip", "client")
    player = serve(ecu.offer().events(1).recording(), "--wait-for-subscribers=2", "--sd-ttl=1000s")
    client.wait_for("subscribed")

    player.stop()

    client.wait_for("stop-offer")
