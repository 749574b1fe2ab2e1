"""Several ECUs as one timeline, and files that other programs wrote."""

import pytest
from mcap.writer import CompressionType, IndexType, Writer
from rosbags import rosbag2
from rosbags.highlevel import AnyReader

from support import pcap, recording
from support.foreign import rewrite
from support.pcap import MS, SECOND, START_NS, frames
from support.programs import busplay, imported
from support.someip import BENCH, CAR, Flow, Message

FLOW = Flow((CAR, 30501), (BENCH, 40000))
FRAMES = [FLOW.udp(Message(payload=bytes(n), session=n + 1)) for n in range(60)]
STYLES = {
    "zstd": {"compression": CompressionType.ZSTD},
    "lz4": {"compression": CompressionType.LZ4},
    "uncompressed": {"compression": CompressionType.NONE, "enable_crcs": False},
    "no-message-indexes": {"index_types": IndexType.CHUNK | IndexType.METADATA},
    "no-indexes": {"index_types": IndexType.NONE},
    "no-chunks": {"use_chunking": False},
    "no-summary": {
        "index_types": IndexType.NONE,
        **dict.fromkeys(
            ["repeat_channels", "repeat_schemas", "use_statistics", "use_summary_offsets"], False
        ),
    },
    "no-metadata": {"edit": lambda _: None},
}


def exported(tmp_path, *args):
    busplay("export", *args, "--output", tmp_path / "out.pcap")
    return pcap.read(tmp_path / "out.pcap")


def assert_plays(hosts, tmp_path, path):
    with hosts.tcpdump() as seen:
        hosts.bench.mute()
        hosts.car.play(path, "--rate=max")
    assert [packet.data for packet in seen] == FRAMES
    assert exported(tmp_path, path, "--start=20ms") == pcap.timed(FRAMES)[20:]
    assert busplay("verify", path, "--strict", "--json").json["valid_chunks"] > 0


@pytest.mark.parametrize("style", STYLES)
def test_files_merged_by_another_writer_play(hosts, take, tmp_path, style):
    files = recording.files(take(FRAMES, "--roll=20ms"))
    assert len(files) == 3
    assert_plays(hosts, tmp_path, rewrite(files, tmp_path / "merged.mcap", **STYLES[style]))


def test_a_bag_that_rosbags_wrote_plays(hosts, take, tmp_path):
    bag = rosbag2.Writer(tmp_path / "bag", version=9, storage_plugin=rosbag2.StoragePlugin.MCAP)
    with AnyReader(recording.files(take(FRAMES))) as reader, bag:
        copies = {
            c.id: bag.add_connection(c.topic, c.msgtype, typestore=reader.typestore)
            for c in reversed(reader.connections)
        }
        for connection, time_ns, data in reader.messages():
            bag.write(copies[connection.id], time_ns, data)
    assert_plays(hosts, tmp_path, tmp_path / "bag")


def test_someone_elses_file_gets_info_and_a_reason(tmp_path):
    path = tmp_path / "robot.mcap"
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        channel = writer.register_channel("/arm/frames", "json", writer.register_schema("Pose", "", b""))
        for n in range(3):
            writer.add_message(channel, n * SECOND, b"{}", 0)
        writer.finish()

    assert busplay("info", path, "--json").json["topics"] == [
        {"name": "/arm/frames", "type": "Pose", "count": 3}
    ]
    assert busplay("verify", path, "--json").json["valid_chunks"] == 1
    for command, flag in [("play", "--to=arm=lo"), ("export", f"--output={tmp_path}/out.pcap")]:
        assert "another program" in busplay(command, path, flag, code=1).error


@pytest.fixture
def fleet(tmp_path):
    """Adds three frames of an ECU, 10 ms apart, to the directory `all`."""

    def add(directory, host, boot, first, start_ns=START_NS):
        packets = pcap.timed(frames(3, first=first), 10 * MS, start_ns)
        own = imported(tmp_path / f"own{first}", pcap.write(tmp_path / "in.pcap", packets))
        origin = {"host": host, "boot_id": boot}
        output = tmp_path / "all" / directory / f"{first}.mcap"
        rewrite(
            recording.files(own), output, lambda entries: entries | origin if "host" in entries else entries
        )
        return tmp_path / "all"

    return add


def sources(*args):
    return {it["name"]: it["counts"]["written"] for it in busplay("info", *args, "--json").json["sources"]}


@pytest.mark.parametrize("what", ["ecu2", "{all}/b", "{all}/a/../b/10.mcap"])
def test_an_offset_lines_up_a_clock(fleet, tmp_path, what):
    fleet("a", "ecu1", "1", 0)
    both = fleet("b", "ecu2", "2", 10, START_NS + 60 * SECOND)
    offset = f"--offset={what.format(all=both)}=-59.995s"

    packets = exported(tmp_path, both, offset, "--start=5ms")
    assert [(p.time_ns - START_NS, pcap.number_of(p.data)) for p in packets] == [
        (n * 5 * MS, number) for n, number in enumerate([10, 1, 11, 2, 12], 1)
    ]
    assert busplay("info", both, offset, "--json").json["end_ns"] == START_NS + 25 * MS
    assert sources(both, offset) == {"ecu1_eth0": 3, "ecu2_eth0": 3}


@pytest.mark.parametrize(
    ("offset", "reason"),
    [("ecu9=1s", "hosts: ecu1"), ("ecu1", "ecu2=-1.5s"), ("ecu1=soon", "500ms"), ("ecu1=-900000h", "1970")],
)
def test_a_wrong_offset_is_refused(fleet, offset, reason):
    assert reason in busplay("cat", fleet("a", "ecu1", "1", 0), "--offset", offset, code=2).error


def test_ecus_of_one_name_go_by_their_directories_where_they_overlap(fleet):
    fleet("front/ring", "ecu", "1", 0)
    fleet("front/ring/incident", "ecu", "1", 10)
    both = fleet("rear/ring", "ecu", "2", 20, START_NS + SECOND)

    assert sources(both) == {"eth0": 9}, "one after the other, they may be two boots of one ECU"
    assert sources(both, f"--offset={both}/rear=-1s") == {"front_eth0": 6, "rear_eth0": 3}


def test_boots_in_one_directory_are_one_ecu(fleet):
    fleet("ring", "ecu", "1", 0)
    assert sources(fleet("ring", "ecu", "2", 10)) == {"eth0": 6}


@pytest.mark.parametrize("harm", ["cut", "flipped"])
def test_one_piece_of_damage_is_named_once(take, harm):
    offer = Flow((CAR, 30490), (BENCH, 30490)).udp(Message(0x8100, bytes(12), service=0xFFFF))
    [path] = recording.files(take([offer, *FRAMES]))
    middle = busplay("verify", path, "--json").json["files"][0]["chunks"][0]["offset"] + 100
    data = path.read_bytes()
    path.write_bytes(data[:middle] + (b"" if harm == "cut" else bytes(8) + data[middle + 8 :]))

    result = busplay("info", path, "--json", code=3)
    assert result.stderr.count(path.name) == len(result.json["damage"]) == 1
