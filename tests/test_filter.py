"""Filters pick what tshark's display filters pick, and the same in every command."""

import itertools
import json
import struct

import pytest
from mcap.reader import make_reader

from support import pcap, recording
from support.process import run
from support.programs import busplay, busrec, imported
from support.serving import BOTH, ECU, EVENTS, HEAD_UNIT, WAIT, contents, event, received
from support.someip import (
    EVENT,
    FIELD,
    OFFER,
    REQUEST,
    RESPONSE,
    SD_GROUP,
    SD_PORT,
    SYN,
    TCP,
    Entry,
    Flow,
    Message,
    Peer,
    endpoint,
    sd,
)

FLOWS = [
    EVENTS,
    Flow(("192.168.8.5", 40000), ECU, "8100 a064"),
    Flow(("fd00::1", 30509), ("fd00:1::2", 40001), "88a8 00c8 8100 0064"),
]
OTHER = 0x4321


def whole_messages():
    """Every frame holds whole messages, or no SOME/IP."""
    frames = [*pcap.frames(2), pcap.frame(2, tags="8100 0007"), Flow((ECU[0], 53), HEAD_UNIT).udp(b"x" * 30)]
    kinds = itertools.product(FLOWS, (0x1234, OTHER), ((EVENT, 2, 0), (1, REQUEST, 0), (1, RESPONSE, 4)))
    sent = dict.fromkeys(FLOWS, 0)
    for n, (flow, service, (method, kind, code)) in enumerate(kinds):
        message = Message(method, bytes(3 * n), kind, service, n % 3, n + 1, n % 2, code)
        frames += [flow.udp(message), flow.tcp(sent[flow], bytes(message))]
        sent[flow] += len(bytes(message))
    return frames


def can_frames():
    ids = 0x100, 0x101, 0x7DF, 0x8000_0100, 0x9234_5678
    classic = [struct.pack(">IB3x8s", i, n, bytes([0x7F + n] * n)) for i in ids for n in (0, 1, 8)]
    fd = [struct.pack(">IBB2x64s", 0x200, 12, flags, b"\xff" * 12) for flags in (4, 5, 6)]
    return [*classic, *fd, struct.pack(">IB11x", 0x4000_0100, 0)]


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """Holds eth.pcap, can.pcap and their recording. No two frames have the same time."""
    path = tmp_path_factory.mktemp("drive")
    pcap.write(path / "eth.pcap", pcap.timed(whole_messages()))
    pcap.write(path / "can.pcap", pcap.timed(can_frames(), start_ns=pcap.START_NS + 1000), pcap.SOCKETCAN)
    imported(path / "rec", path / "eth.pcap", path / "can.pcap")
    return path


def printed(rec, *flags):
    return [json.loads(line) for line in busplay("cat", rec, "--json", *flags).stdout.splitlines()]


def times(rec, *flags):
    return [line["time_ns"] for line in printed(rec, "--layer=frames", *flags)]


def exported(rec, *flags):
    busplay("export", rec, "-o", out := rec.parent / "out.pcap", *flags)
    return [packet.data for packet in pcap.read(out)]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("eth.src == 02:00:00:00:00:05 || eth.len > 125", "eth.src == 02:00:00:00:00:05 || frame.len > 125"),
        ("vlan.id == 100 && vlan.priority != 5", None),
        ("vlan && !ip", "vlan && !ip && !ipv6"),
        ("ip.addr != 192.168.8.0/24 && ip.version == 4", "ip.addr != 192.168.8.0/24"),
        ("ip.dst == fd00:1::/32 && ip.proto == 6", "ipv6.dst == fd00:1::/32 && tcp"),
        ("udp.port in (53, 40000..40001)", "udp.port in {53, 40000..40001}"),
        ("tcp.srcport != 30509 || udp.dstport < 40000", None),
        (
            "someip.service == 0x1234 && someip.method & 0x8000",
            "someip.serviceid == 0x1234 && someip.methodid & 0x8000",
        ),
        ("eth && !(someip.type == 2)", "eth && !(someip.messagetype == 2)"),
        ("someip.return_code > 0 || someip.length <= 14", "someip.returncode > 0 || someip.length <= 14"),
        ("someip.client == 1 && someip.session > 5", "someip.clientid == 1 && someip.sessionid > 5"),
        ("someip.interface_version == 0 && tcp", "someip.interfaceversion == 0 && tcp"),
        ("can.id != 0x100", None),
        ("!(can.id == 0x100)", None),
        (
            "can.extended && can.len >= 1 || can.remote",
            "(can.flags.xtd == 1 && can.len >= 1) || can.flags.rtr == 1",
        ),
        ("can.brs || can.fd && can.esi", "canfd.flags.brs == 1 || canfd.flags.esi == 1"),
        ("can.data[0] & 0x07 == 7", "(can || canfd) && data.data[0] & 07 == 07"),
    ],
)
def test_cat_import_and_export_pick_what_tshark_picks(drive, rec, tmp_path, ours, theirs):
    rules = [f"-d{transport}.port=={ECU[1]},someip" for transport in ("udp", "tcp")]
    theirs = theirs or ours
    expected = []
    for capture in (inputs := [drive / "eth.pcap", drive / "can.pcap"]):
        picked = run("tshark", "-nr", capture, *rules, "-Y", theirs, "-Tfields", "-eframe.time_epoch")
        expected += [int(line.replace(".", "")) for line in picked.stdout.split()]
    expected.sort()
    assert 0 < len(expected) < len(whole_messages() + can_frames())

    assert times(drive / "rec", "--filter", ours) == expected
    assert times(imported(rec, *inputs, "--filter", ours)) == expected
    busplay("export", drive / "rec", "--filter", ours, "-o", tmp_path / "out.pcapng")
    assert times(imported(tmp_path / "again", tmp_path / "out.pcapng")) == expected


def in_parts():
    """Frames, each with the services whose messages it holds some of."""
    offer = Entry(OFFER, (endpoint(ECU), endpoint(ECU, TCP)))
    frames = [(Flow((ECU[0], SD_PORT), (SD_GROUP, SD_PORT)).udp(sd([offer])), {0xFFFF})]
    pair = Message(payload=bytes(284)), Message(payload=bytes(284), service=OTHER)
    for message in pair:
        parts = [*map(EVENTS.udp, message.segments(96)), *EVENTS.fragments(message, 104, message.service)]
        frames += [(part, {message.service}) for part in parts]
    stream = b"".join(map(bytes, pair))
    frames += [(EVENTS.udp(stream), {0x1234, OTHER}), (EVENTS.tcp(-1, flags=SYN), set())]
    owners = {0: {0x1234}, 120: {0x1234}, 240: {0x1234, OTHER}, 360: {OTHER}, 480: {OTHER}}
    return frames + [(EVENTS.tcp(at, stream[at : at + 120]), services) for at, services in owners.items()]


@pytest.mark.parametrize(
    ("flags", "service"),
    [
        (["--filter=someip.service == 0x4321"], OTHER),
        (["--filter=someip.instance == 0x5678"], 0x1234),
        (["--topic=*/s1234/*", "--topic=/can0/*"], 0x1234),
    ],
    ids=["service", "instance", "topic"],
)
def test_a_frame_passes_with_a_message_it_holds_part_of_in_every_command(
    hosts, take, tmp_path, flags, service
):
    frames = [frame for frame, _ in in_parts()]
    expected = [frame for frame, services in in_parts() if service in services]
    everything = take(frames)
    recorder = hosts.bench.record(live := tmp_path / "live", *flags)
    hosts.car.send(frames)
    recorder.stop()
    with hosts.tcpdump() as seen:
        hosts.car.play(everything, "--rate=max", *flags)
    filtered = imported(tmp_path / "filtered", tmp_path / "in.pcap", *flags)
    frames_only = imported(tmp_path / "frames", tmp_path / "in.pcap", "--store=frames", *flags)

    assert [packet.data for packet in seen] == expected
    assert exported(everything, *flags) == exported(filtered, *flags) == expected
    # Without the offer, the TCP stream is recognised only at the end of its first message.
    undecided = {frames[-5], frames[-4]}
    assert set(expected) <= set(exported(everything, "--start=1ms", *flags)) <= set(expected) | undecided
    assert recording.frames(frames_only) == expected
    for rec, source in (live, "bench0"), (filtered, "eth0"):
        assert recording.frames(rec) == expected
        assert [m.value.service_id for m in recording.someip_data(rec)] == [service] * 4
        assert recording.counts(rec, source)["filtered"] == len(frames) - len(expected)


def test_a_port_finds_every_fragment_of_a_message(take):
    fragments = EVENTS.fragments(event(0, 300), 104, 1)
    rec = take(fragments + FLOWS[1].fragments(event(1, 300), 104, 2))

    assert exported(rec, f"--filter=udp.srcport == {ECU[1]}") == fragments


def test_a_filter_on_the_link_keeps_the_messages_of_its_frames(drive, rec):
    imported(rec, drive / "eth.pcap", "--filter=vlan.priority == 5")

    assert len(recording.someip_data(rec)) == len(recording.frames(rec)) == 12


def test_cat_matches_the_topic_that_it_prints(drive):
    lines = printed(drive / "rec", "--topic=*/s1234/m8*", "--topic=/can?/*", "--filter=!tcp")

    assert {line["topic"] for line in lines} == {"/eth0/someip/s1234/m8001", "/can0/frames"}


def test_the_file_gives_the_filter_and_a_flag_overrides_it(drive, tmp_path):
    (config := tmp_path / "busrec.toml").write_text("filter = 'can.id == 0x7df'\ntopic = ['/can0/*']")
    inputs = drive / "eth.pcap", drive / "can.pcap", "--config", config

    assert len(times(imported(tmp_path / "a", *inputs))) == 3
    assert len(times(imported(tmp_path / "b", *inputs, "--filter=!can.fd"))) == 16


@pytest.mark.parametrize("is_copied", [False, True])
def test_a_filtered_recording_still_serves(bench, ecu, serve, tmp_path, is_copied):
    ecu.offer().subscribe().events(5).events(5, method=FIELD)
    rec = ecu.recording("--filter=someip.method == 0x8001", "--roll=10ms")
    rec = imported(tmp_path / "copy", rec) if is_copied else rec
    client = Peer(bench, "someip", "client", *BOTH)
    serve(rec, WAIT).wait()

    assert received(client, 5) == contents(map(event, range(5)))
    assert {m.value.method_id for m in recording.messages(rec, "/state")} - {EVENT} == {0x8100}


def test_a_subscription_is_filtered_and_its_events_are_not(car, bench, rec):
    server = Peer(car, "someip", "server", "--period=0.005")
    flags = "--subscribe=0x1234.0x5678:0x4465", "--filter=someip.method == 0x8001 && someip.session & 1"
    recorder = bench.record(rec, *flags, links=[])
    server.wait_for("sent", 20)
    recorder.stop()

    assert {m.value.session_id % 2 for m in recording.someip_data(rec)} == {1}
    assert recording.counts(rec, "subscription")["filtered"] > 0
    assert recording.messages(rec, "/events")


def test_a_chunk_that_cannot_match_is_not_unpacked(tmp_path, rec):
    ethernet = pcap.write(tmp_path / "eth.pcap", pcap.timed(whole_messages()))
    later = pcap.timed(can_frames(), start_ns=pcap.START_NS + 5 * pcap.SECOND)
    [path] = recording.files(
        imported(rec, ethernet, pcap.write(tmp_path / "can.pcap", later, pcap.SOCKETCAN))
    )
    with path.open("r+b") as file:
        chunk = make_reader(file).get_summary().chunk_indexes[0]
        file.seek(chunk.chunk_start_offset + chunk.chunk_length - 40)
        file.write(b"\xaa" * 20)

    for flag in "--filter=can.len < 64", "--topic=/can*", "--filter=source != 'eth0'":
        assert len(printed(rec, flag)) == len(exported(rec, flag)) == len(later)
    busplay("cat", rec, "--filter=can || udp", code=3)


def test_a_mistake_is_shown_with_a_caret_before_anything_is_written(drive, rec):
    flag = "--filter=can &&\nsomeip.servcie == '\x1b'"
    results = [
        busrec("import", drive / "eth.pcap", "-o", rec, flag, code=2),
        busrec("run", "--eth=none0", "-o", rec, flag, code=2),
        busplay("cat", drive / "rec", flag, code=2),
        busplay("export", drive / "rec", "-o", rec.with_suffix(".pcap"), flag, code=2),
        busplay("play", drive / "rec", "--to=eth0=none0", flag, code=2),
    ]

    assert {result.stderr for result in results} == {
        "error: unknown name `someip.servcie`; did you mean `someip.service`?\n"
        "  can && someip.servcie == '\\u{1b}'\n"
        "         ^^^^^^^^^^^^^^\n"
    }
    assert not list(rec.parent.iterdir())
