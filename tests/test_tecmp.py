"""Frames within other frames: TECMP from capture modules, PPI and raw IP."""

import struct
import zlib

import pytest
from mcap.reader import make_reader

from support import pcap, recording
from support.programs import busplay, imported, tshark
from support.someip import Flow, Message

CAN, CAN_FD, LIN, ETHERNET = 2, 3, 4, 0x80
MODULE_NS = 55_000_000_123
FLOW = Flow(("10.77.0.1", 30501), ("10.77.0.2", 30502))
INNER = FLOW.udp(Message(payload=b"within" * 4))


def entry(interface, data, flags=0):
    return struct.pack(">IQHH", interface, 1 << 63 | MODULE_NS, len(data), flags) + data


def can(interface, identifier, data, flags=1):
    return entry(interface, struct.pack(">IB", identifier, len(data)) + data + bytes(3), flags)


def with_fcs(data):
    return data + struct.pack("<I", zlib.crc32(data))


def tecmp(counter, data_type, *entries, flags=7, kind=3, head="99fe", device=0x40):
    header = struct.pack(">HHBBHHH", device, counter, 3, kind, data_type, 0, flags)
    return (pcap.CAR_TO_BENCH + bytes.fromhex(head) + header + b"".join(entries)).ljust(60, b"\0")


TRAFFIC = [
    tecmp(0, CAN, can(1, 0x123, b"abc"), can(1, 1 << 31 | 0x1234567, b"12345678", 0x4005)),
    tecmp(1, CAN, can(1, 0x7FF, b"", 0x0003), head="8100 0005 99fe"),
    tecmp(2, CAN_FD, can(1, 0x100, bytes(range(64)), 0x0013)),
    tecmp(3, ETHERNET, entry(0xA, with_fcs(INNER))),
    tecmp(4, LIN, entry(2, b"\x01\x01\xaa\x55")),
    tecmp(5, CAN, can(1, 0x200, b"replay"), kind=10),
]
CAN_FLAGS = "is_extended", "is_remote", "is_fd", "brs", "esi"


def values(rec, source):
    return [message.value for message in recording.messages(rec, f"/{source}/frames")]


def contents(rec):
    found = recording.messages(rec, "/frames")
    return sorted((message.topic, message.time_ns, bytes(message.value.data)) for message in found)


def check_traffic(rec, tap):
    assert recording.frames(rec, tap) == TRAFFIC
    assert [
        (value.id, bytes(value.data), value.direction, {flag for flag in CAN_FLAGS if getattr(value, flag)})
        for value in values(rec, f"{tap}_tecmp_0040_1")
    ] == [
        (0x123, b"abc", 1, set()),
        (0x1234567, b"12345678", 2, {"is_extended"}),
        (0x7FF, b"", 1, {"is_remote"}),
        (0x100, bytes(range(64)), 1, {"is_fd", "brs", "esi"}),
    ]
    assert recording.frames(rec, f"{tap}_tecmp_0040_a") == [INNER]
    [message] = recording.someip_data(rec)
    assert message.topic.startswith(f"/{tap}_tecmp_0040_a/someip/")
    assert message.time_ns == recording.packets(rec, tap)[3].time_ns
    with recording.files(rec)[0].open("rb") as file:
        records = make_reader(file).iter_messages()
        times = {record.publish_time for _, channel, record in records if "_tecmp_" in channel.topic}
    assert times == {MODULE_NS}
    assert recording.counts(rec, f"{tap}_tecmp_0040_1")["written"] == 4


@pytest.fixture
def load(tmp_path, rec):
    def load(frames, *flags, code=0, link_type=pcap.ETHERNET):
        trace = pcap.write(tmp_path / "in.pcap", pcap.timed(frames), link_type)
        return imported(rec, trace, *flags, code=code)

    return load


def test_an_import_agrees_with_tshark(load, tmp_path):
    rec = load(TRAFFIC)
    check_traffic(rec, "eth0")

    fields = "tecmp.payload.data.can_id_field", "data.data", "tecmp.payload.timestamp_ns", "udp.payload"
    rows = tshark(tmp_path / "in.pcap", *fields)
    ours = values(rec, "eth0_tecmp_0040_1")
    ids = [int(word, 16) for row in rows[:3] for word in row[0].split(",")]
    assert ids == [value.is_extended << 31 | value.id for value in ours]
    assert [data for row in rows[:3] for data in row[1].split(",")] == [bytes(it.data).hex() for it in ours]
    assert int(rows[3][2]) == MODULE_NS
    assert bytes.fromhex(rows[3][3])[16:] == bytes(recording.someip_data(rec)[0].value.payload)


def test_a_live_tap_unwraps_too(car, bench, rec):
    recorder = bench.record(rec)
    car.send(TRAFFIC)
    recorder.stop()

    check_traffic(rec, "bench0")


def test_importing_a_recording_or_its_export_gives_each_frame_once(load, tmp_path):
    rec = load(TRAFFIC)
    busplay("export", rec, "--output", tmp_path / "both.pcapng")

    check_traffic(imported(tmp_path / "again", rec), "eth0")
    assert contents(imported(tmp_path / "exported", tmp_path / "both.pcapng")) == contents(rec)


def test_the_filter_sees_the_inner_frames(load):
    rec = load(TRAFFIC, "--filter", "can.id == 0x123")

    assert [(topic, data) for topic, _, data in contents(rec)] == [("/eth0_tecmp_0040_1/frames", b"abc")]


def test_an_inner_frame_fires_a_trigger(load, tmp_path):
    rec = load(TRAFFIC, "--trigger", "seen=can.id == 0x100", "--incidents", tmp_path / "incidents")

    assert [event.text for event in recording.events(rec, "trigger")] == ["seen"]


def test_the_kept_recording_has_each_inner_frame_once(load, tmp_path):
    rec = load(TRAFFIC, "--keep", 'source != "other"', "--keep-output", tmp_path / "kept")

    assert contents(tmp_path / "kept") == contents(rec)


def test_gaps_and_overflows_are_losses(load):
    frame = can(1, 1, b"x")
    rec = load([tecmp(65535, CAN, frame), tecmp(3, CAN, frame), tecmp(4, CAN, frame, flags=0x8007)], code=3)

    losses = [(event.source, event.stage, event.count) for event in recording.events(rec, "loss")]
    assert losses == [("eth0", "driver", 3), ("eth0", "driver", 1)]


def test_odd_messages_are_joined_counted_or_left_alone(load):
    whole = with_fcs(INNER)
    rec = load(
        [
            tecmp(0, ETHERNET, entry(1, whole[:40]), flags=2, head="2090"),
            tecmp(1, ETHERNET, entry(1, whole[40:]), flags=1, head="2090"),
            tecmp(2, ETHERNET, entry(1, whole[:40]), flags=2),
            tecmp(3, CAN, can(2, 1, b"too long for CAN")),
            tecmp(4, CAN, can(2, 1, b"", 0x0018)),
            tecmp(5, CAN, can(3, 1, b"ASAM CMP"), device=0x0100),
        ]
    )

    inner = [(topic, data) for topic, _, data in contents(rec) if "_tecmp_" in topic]
    stuffing_error = bytes([0, 0, 4, 0, 0, 0, 0, 0])
    assert inner == [("/eth0_tecmp_0040_1/frames", INNER), ("/eth0_tecmp_0040_2/frames", stuffing_error)]
    assert values(rec, "eth0_tecmp_0040_2")[0].is_error
    assert recording.faults(rec) == {"malformed": 1, "incomplete": 1}


def test_the_sources_are_bounded(load):
    rec = load([tecmp(number, CAN, can(number, 1, b"x")) for number in range(300)])

    assert len({topic for topic, _, _ in contents(rec)}) == 1 + 256


@pytest.mark.parametrize("link_type", [12, 14, 101, 228])
def test_raw_ip_gets_an_ethernet_header(load, link_type):
    assert recording.frames(load([INNER[14:]], link_type=link_type)) == [bytes(12) + INNER[12:]]


def test_ppi_gives_ports_and_says_whether_there_is_an_fcs(load, tmp_path):
    def ppi(port, has_fcs):
        return struct.pack("<BBHI HHI HHII", 0, 0, 28, 1, 8, 4, port, 9, 8, has_fcs, 0)

    rec = load([ppi(0, 0) + INNER, ppi(1, 1) + with_fcs(INNER), ppi(0, 0)[:20]], link_type=192, code=3)

    assert (recording.frames(rec, "eth0"), recording.frames(rec, "eth1")) == ([INNER], [INNER])
    assert [bool(fcs) for [fcs] in tshark(tmp_path / "in.pcap", "eth.fcs")[:2]] == [False, True]
