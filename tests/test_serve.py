"""`busplay play --serve` stands in for recorded providers, before clients that we did not write."""

from dataclasses import replace

import pytest

from support import pcap, recording
from support.process import run
from support.programs import BUSPLAY
from support.serving import (
    BOTH,
    DISPLAY,
    ECU,
    HEAD_UNIT,
    MUCH_LATER,
    THIRD,
    WAIT,
    Script,
    contents,
    event,
    received,
)
from support.someip import (
    BENCH,
    CAR,
    ERROR,
    EVENT,
    FIELD,
    FIND,
    SD_GROUP,
    SD_PORT,
    STACKS,
    TCP,
    UDP,
    Entry,
    Flow,
    Message,
    Peer,
    endpoint,
)

each_stack = pytest.mark.parametrize("stack", STACKS)


def on_the_wire(packets, tmp_path, condition, *fields):
    """Fields of what the player sent, as tshark dissects them."""
    capture = pcap.write(tmp_path / "wire.pcap", packets)
    rules = [f"-dudp.port=={port},someip" for port in (SD_PORT, ECU[1])]
    flags = "-Y", f"ip.src=={CAR} && !icmp && {condition}", "-Tfields", *(f"-e{field}" for field in fields)
    return [line.split("\t") for line in run("tshark", "-nr", capture, *rules, *flags).stdout.splitlines()]


@each_stack
@pytest.mark.parametrize("transport", [UDP, TCP], ids=["udp", "tcp"])
def test_a_client_gets_every_event_of_every_lap_in_order(bench, ecu, serve, stack, transport):
    ecu.offer(transport).subscribe().send(3, field := Message(FIELD, b"on"))
    ecu.events(88, gap=2)
    client = Peer(bench, stack, "client", *BOTH, *["--tcp"] * (transport == TCP))

    summary = serve(ecu.recording(), WAIT, "--loop=2").wait().json

    assert received(client, 178) == contents([field, *map(event, range(88))]) * 2
    assert (summary["events"], summary["deliveries"], summary["subscribers"]) == (178, 178, 1)
    assert (len(client.said("offer")), client.said("reboot")) == (1, [])


@each_stack
def test_a_tapped_conversation_of_real_peers_is_served_again(car, bench, rec, serve, stack):
    recorder = bench.record(rec)
    server = Peer(car, stack, "server", "--period=0.005")
    first = Peer(bench, stack, "client", "--call=1=010203")
    first.wait_for("event", 30)
    first.wait_for("response")
    server.process.stop()
    first.process.stop()
    recorder.stop()
    sent = server.numbers("sent")
    client = Peer(bench, "someip", "client", "--port=41000", "--call=1=010203")

    serve(rec, WAIT).wait()

    assert received(client, len(sent)) == contents(map(event, sent))
    assert client.payloads("response") == [b"\3\2\1"]


def test_sd_is_live_and_events_keep_their_recorded_headers(hosts, ecu, serve, tmp_path):
    ecu.offer(major=3).subscribe()
    sent = [replace(event(n), session=0x700 + 3 * n, client=0x42, interface=3) for n in range(5)]
    for n, message in enumerate(sent):
        ecu.send(200 + n, message)
    with hosts.tcpdump() as wire:
        client = Peer(hosts.bench, "someip", "client", "--cycle=0.05")
        serve(ecu.recording(), WAIT, "--loop=2").wait()
        client.wait_for("stop-offer")

    fields = "ip.dst udp.srcport someip.sessionid someipsd.flags.reboot someipsd.entry.ttl"
    lines = on_the_wire(wire, tmp_path, "someipsd", *fields.split(), "someipsd.option.ipv4address")
    for destination in (SD_GROUP, BENCH):
        sessions = [int(line[2], 0) for line in lines if line[0] == destination]
        assert sessions == list(range(1, max(len(sessions), 2) + 1))
    assert {(line[1], line[3]) for line in lines} == {(str(SD_PORT), "1")}
    assert {line[5] for line in lines} == {CAR, ""}
    *offers, farewell = [line[4] for line in lines if line[0] == SD_GROUP]
    assert (set(offers), farewell) == ({"3"}, "0")
    events = on_the_wire(wire, tmp_path, f"udp.srcport=={ECU[1]}", "udp.payload")
    assert [message for [data] in events for message in Message.parse(bytes.fromhex(data))] == sent * 2
    assert (
        on_the_wire(wire, tmp_path, "(_ws.malformed || _ws.expert.severity >= warning)", "frame.number") == []
    )


def test_a_client_stays_subscribed_through_a_rate_slower_than_the_ttl(bench, ecu, serve):
    client = Peer(bench, "someip", "client", "--ttl=2")

    serve(
        ecu.offer().subscribe().events(2, start=3, gap=22).recording(),
        WAIT,
        "--rate=0.01",
        "--end=26ms",
        "--sd-ttl=2s",
    ).wait()

    assert received(client, 2) == contents(map(event, range(2)))
    assert len(client.said("offer")) == 1


def test_two_clients_get_once_what_the_tap_saw_once_per_subscriber(car, bench, ecu, serve):
    ecu.offer().subscribe().subscribe(DISPLAY).events(20).events(20, Flow(ECU, DISPLAY), start=300.1)
    car.ip(f"address add {THIRD}/24 dev {car.link}")
    clients = [Peer(bench, "someip", "client"), Peer(car, "someipy", "client", "--port=41000", address=THIRD)]

    player = serve(ecu.recording(), "--wait-for-subscribers=2")
    summary = player.wait().json

    assert [received(client, 20) for client in clients] == [contents(map(event, range(20)))] * 2
    assert (summary["events"], summary["deliveries"], summary["subscribers"]) == (20, 40, 2)
    assert player.log.count("subscribed: ") == 2


def test_equal_events_to_one_subscriber_are_all_played(bench, ecu, serve):
    ecu.offer().subscribe().subscribe(DISPLAY)
    for n in range(10):
        for client in (HEAD_UNIT, DISPLAY):
            ecu.send(300 + n / 10, Message(payload=b"same", session=0), Flow(ECU, client))
    client = Peer(bench, "someip", "client")

    serve(ecu.recording(), WAIT).wait()

    assert received(client, 10) == [(EVENT, b"same")] * 10


def test_multicast_events_go_to_the_group_named_in_the_acknowledgement(bench, ecu, serve):
    group = ("224.225.226.233", 32344)
    ecu.offer().subscribe(options=(endpoint(group, kind=0x14),)).events(20, Flow(ECU, group))
    client = Peer(bench, "someip", "client")

    serve(ecu.recording(), WAIT).wait()

    assert received(client, 20) == contents(map(event, range(20)))
    assert {line["via"] for line in client.said("event")} == {"multicast"}


def test_large_events_and_responses_go_as_tp_segments(hosts, ecu, serve, tmp_path):
    large, answer = event(1, 20_000), event(2, 3000).payload
    ecu.offer().subscribe().send(300, large)
    ecu.call(100, 1, b"", answer)
    with hosts.tcpdump() as wire:
        Peer(hosts.bench, "someip", "client", "--call=1=")
        serve(ecu.recording(), WAIT).wait()

    lines = on_the_wire(wire, tmp_path, "someip.tp", "udp.length", "someip.tp.reassembled.data")
    assert {bytes.fromhex(whole) for _, whole in lines if whole} == {answer, large.payload}
    assert max(int(length) for length, _ in lines) <= 8 + 16 + 1400


@each_stack
def test_a_late_subscriber_gets_each_fields_value_once(bench, ecu, serve, stack):
    ecu.offer().subscribe().events(2, gap=MUCH_LATER)
    for at, value in ((3, b"old"), (250, b"new"), (MUCH_LATER, b"future")):
        ecu.send(at, Message(FIELD, value, session=at))
    bench.ip(f"address add {THIRD}/24 dev {bench.link}")
    player = serve(ecu.recording(), WAIT)
    early = Script(bench, THIRD)
    early.ask(early.subscription())
    while early.receive()[-1].method != EVENT:
        pass

    client = Peer(bench, stack, "client", *BOTH)
    client.wait_for("subscribed", 3)
    player.stop()

    assert received(client, 1) == [(FIELD, b"new")]
    assert early.rest() == []


def test_a_start_in_the_middle_gives_the_fields_value_there(bench, ecu, serve):
    ecu.offer().subscribe().events(5, gap=100)
    for at, value in ((3, b"old"), (250, b"new")):
        ecu.send(at, Message(FIELD, value, session=at))
    client = Peer(bench, "someip", "client")

    serve(ecu.recording(), WAIT, "--start=550ms").wait()

    assert received(client, 3) == [(FIELD, b"new"), *contents(map(event, (3, 4)))]


@pytest.mark.parametrize("end", ["stop-subscribe", "expiry"])
def test_events_end_with_the_subscription(bench, ecu, serve, end):
    bench.ip(f"address add {THIRD}/24 dev {bench.link}")
    serve(ecu.offer().subscribe().events(3000, start=100, gap=20).recording(), WAIT)
    leaving, staying = Script(bench), Script(bench, THIRD)
    leaving.ask(leaving.subscription(ttl=1 if end == "expiry" else 60))
    leaving.receive()
    if end == "stop-subscribe":
        leaving.say(leaving.subscription(ttl=0))
    staying.ask(staying.subscription())

    later = [staying.receive()[-1].session for _ in range(75 if end == "expiry" else 5)]

    assert [message for message in leaving.rest() if message.session >= later[-1]] == []


@each_stack
def test_one_file_from_the_middle_serves_alone(bench, ecu, serve, stack):
    ecu.offer().subscribe().events(30, gap=40).send(3, Message(FIELD, b"set once"))
    middle = recording.files(ecu.recording("--roll=500ms"))[1]
    own = [Message.recorded(m.value) for m in recording.messages(middle, "/m8001")]
    client = Peer(bench, stack, "client", *BOTH)

    serve(middle, WAIT).wait()

    got = received(client, len(own) + 1)
    assert [payload for id, payload in got if id == FIELD] == [b"set once"]
    # A file without the first subscription cannot tell fields from events, so the last event may come too.
    before = int.from_bytes(own[0].payload) - 1
    assert [each for each in got if each[0] == EVENT] in (contents(own), contents([event(before), *own]))


def test_a_recording_without_sd_is_served_by_naming_the_instance(bench, ecu, serve):
    rec = ecu.events(10, start=0).recording()
    client = Peer(bench, "someip", "client", "--instance=0x42", "--eventgroup=0x77", "--call=1=")

    serve(rec, WAIT, "--offer=0x1234.0x42").wait()

    assert received(client, 10) == contents(map(event, range(10)))
    assert [(line["type"], line["code"]) for line in client.said("response")] == [(ERROR, 3)]


@pytest.mark.parametrize(
    ("has_subscribers", "flags", "expected"),
    [
        (True, [], {EVENT}),
        (True, ["--eventgroup=0x1234.0x5678:0x4465=0x8002,0x8003"], {0x8002, 0x8003}),
        (False, [], {EVENT, 0x8002, 0x8003}),
    ],
    ids=["inferred", "configured", "no-evidence"],
)
def test_an_eventgroup_holds_its_own_events(bench, ecu, serve, has_subscribers, flags, expected):
    ecu.offer().events(3)
    if has_subscribers:
        ecu.subscribe().subscribe(DISPLAY, 0x4466)
    for method in (0x8002, 0x8003):
        ecu.events(3, Flow(ECU, DISPLAY), method)
    client = Peer(bench, "someip", "client")

    serve(ecu.recording(), WAIT, *flags).wait()

    got = received(client, 3 * len(expected))
    assert sorted(got) == contents(event(n, method=method) for method in sorted(expected) for n in range(3))


def test_offer_serves_only_the_instances_named(bench, ecu, serve):
    other = ("192.168.7.9", 30510)
    ecu.offer().offer(at=other, instance=2).events(3).events(5, Flow(other, HEAD_UNIT))
    serve(ecu.recording(), WAIT, "--offer=0x1234.0x2")
    script = Script(bench)

    offers = script.ask(Entry(FIND, instance=0xFFFF, major=0xFF, detail=0xFFFFFFFF))
    script.ask(script.subscription(instance=2))

    assert [offer.instance_id for offer in offers] == [2]
    got = []
    while len(got) < 5:
        got += script.receive()
    assert got == list(map(event, range(5)))


@pytest.mark.parametrize(
    "flags", [[], ["--sd-group=224.1.2.3", "--sd-port=30499"]], ids=["recorded", "configured"]
)
def test_the_sd_group_is_the_recorded_one_unless_given(bench, ecu, serve, flags):
    ecu.offer(group="224.244.224.245").subscribe().events(1)
    client = Peer(bench, "someipy", "client", *(flags or ["--sd-group=224.244.224.245"]))

    serve(ecu.recording(), WAIT, *flags).wait()

    assert received(client, 1) == contents([event(0)])


def test_an_ipv4_recording_is_served_over_ipv6(car, bench, ecu):
    for host, address in ((car, "fd00::1"), (bench, "fd00::2")):
        host.run("sysctl", "-w", f"net.ipv6.conf.{host.link}.disable_ipv6=0")
        host.ip(f"address add {address}/64 dev {host.link} nodad")
    group, rec = "--sd-group=ff02::4:0", ecu.offer().subscribe().events(5).recording()
    client = Peer(bench, "someip", "client", group, address="fd00::2")

    car.run(BUSPLAY, "play", rec, "--serve=fd00::1", group, WAIT, "--linger=0s")

    assert received(client, 5) == contents(map(event, range(5)))


def test_a_recorded_port_that_is_taken_is_replaced(car, bench, ecu, serve):
    car.socket().bind((CAR, ECU[1]))
    client = Peer(bench, "someip", "client")

    serve(ecu.offer().subscribe().events(1).recording(), WAIT).wait()

    assert received(client, 1) == contents([event(0)])
    assert client.said("offer")[0]["endpoints"]["UDP"][1] != ECU[1]


@pytest.mark.parametrize(
    ("has_sd", "flags", "named"),
    [
        (True, ["--serve=10.77.0.9"], "10.77.0.9"),
        (True, [f"--serve={CAR}", "--offer=0x9999.0x1"], "0x9999"),
        (True, [f"--serve={CAR}", "--eventgroup=0x1234"], "--eventgroup"),
        (False, [f"--serve={CAR}"], "--offer"),
    ],
    ids=["foreign-address", "absent-service", "bad-eventgroup", "no-sd"],
)
def test_what_cannot_be_served_is_one_clear_error(car, ecu, has_sd, flags, named):
    rec = (ecu.offer() if has_sd else ecu).events(1).recording()

    result = car.run(BUSPLAY, "play", rec, *flags, code=None)

    assert result.code in (1, 2)
    assert named in result.error


def test_events_that_a_pulled_cable_kept_from_a_client_have_failed(car, bench, ecu, serve):
    car.run("tc", "qdisc", "add", "dev", "car0", "root", "pfifo_fast")
    ecu.offer().subscribe().events(200, gap=10)
    client = Peer(bench, STACKS[0], "client")
    player = serve(ecu.recording(), WAIT)
    client.wait_for("event", 5)
    bench.ip("link set bench0 down")

    result = player.wait(3)
    assert result.json["failed"] > 0
    assert "did not leave car0: no carrier" in result.stderr
