"""Input made to exhaust memory is refused under a cap, and text from outside stays harmless."""

import gzip
import json
import re
import socket
import struct

import lz4.frame
import pytest
import zstandard
from mcap.reader import make_reader
from mcap.writer import Writer

from support import pcap
from support.process import run
from support.programs import BUSPLAY, BUSREC, busplay, busrec

MIB = 1 << 20
MAGIC = b"\x89MCAP0\r\n"
SCHEMA, CHANNEL, CHUNK, METADATA = 3, 4, 6, 12
# Memory, and seconds of processor time: only a program that runs away meets either.
CAPPED = "prlimit", f"--data={768 * MIB}", "--cpu=30"
NO_UMASK = "sh", "-c", 'umask 0 && exec "$@"', "sh"
EVIL = 'x\x1b[2J\x07\x7f\x9b\u202e\u2066\u2028\r\n"\\y'
UNSAFE = re.compile('[\x00-\x09\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]|\n"')


def capped(*command, code):
    return run(*CAPPED, *command, code=code)


def text(data):
    return struct.pack("<I", len(data)) + data


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def chunk(compression, packed, size):
    head = struct.pack("<QQQI", 1, 1, size, 0) + text(compression)
    return record(CHUNK, head + struct.pack("<Q", len(packed)) + packed)


def zstd_chunk(records):
    return chunk(b"zstd", zstandard.compress(records), len(records))


def mcap_of(path, *records):
    path.write_bytes(MAGIC + record(1, text(b"ros2") + text(b"")) + b"".join(records))
    return path


def schema(number, size):
    return record(SCHEMA, struct.pack("<H", number) + text(b"a") + text(b"ros2msg") + text(bytes(size)))


def zeros_in_zstd(mebibytes):
    return zstandard.compress(bytes(MIB)) * mebibytes


@pytest.fixture
def capture(tmp_path):
    return pcap.write(tmp_path / "in.pcap", pcap.timed(pcap.frames(3)))


@pytest.mark.parametrize(
    ("compression", "stated", "words"),
    [
        (b"zstd", 4096 * MIB, "over the limit of 256 MiB"),
        (b"lz4", 4096 * MIB, "over the limit of 256 MiB"),
        (b"zstd", MIB, "does not unpack to the 1048576 bytes"),
        (b"lz4", MIB, "does not unpack to the 1048576 bytes"),
    ],
)
def test_a_chunk_of_gibibytes_is_named_as_damage(tmp_path, compression, stated, words):
    packed = zeros_in_zstd(4096) if compression == b"zstd" else lz4.frame.compress(bytes(64 * MIB)) * 64
    bomb = mcap_of(tmp_path / "a.mcap", chunk(compression, packed, stated))

    assert words in capped(BUSPLAY, "cat", bomb, code=3).stderr
    assert words in capped(BUSPLAY, "verify", bomb, code=3).stdout


@pytest.mark.parametrize(("window_log", "is_refused"), [(27, False), (28, True), (31, True)])
def test_a_zstd_window_is_at_most_128_mib(tmp_path, window_log, is_refused):
    records = schema(1, 8)
    last_raw_block = (len(records) << 3 | 1).to_bytes(3, "little")
    frame = b"\x28\xb5\x2f\xfd\0" + bytes([window_log - 10 << 3]) + last_raw_block + records
    path = mcap_of(tmp_path / "a.mcap", chunk(b"zstd", frame, len(records)))

    assert ("too much memory" in capped(BUSPLAY, "info", path, code=3).stderr) == is_refused


def many_schemas():
    return [zstd_chunk(schema(number, 32 * MIB)) for number in range(1, 33)]


def one_schema_for_many_topics():
    def channel(number):
        return record(
            CHANNEL, struct.pack("<HH", number, 1) + text(b"/t%d" % number) + text(b"cdr") + text(b"")
        )

    return [zstd_chunk(schema(1, MIB) + b"".join(map(channel, range(4096))))]


def much_metadata():
    return [zstd_chunk(record(METADATA, text(b"busreel") + text(text(b"k") + text(bytes(MIB)))) * 16)] * 64


@pytest.mark.parametrize("records", [many_schemas, one_schema_for_many_topics, much_metadata])
def test_the_tables_of_a_file_are_limited(tmp_path, records):
    result = capped(BUSPLAY, "info", mcap_of(tmp_path / "a.mcap", *records()), code=1)

    assert "over the limit of 256 MiB" in result.error


def test_an_index_that_lists_one_attachment_thousands_of_times_is_damage(tmp_path):
    def attachment_index(number):
        return record(
            10, struct.pack("<5Q", start, len(attachment), 0, 0, MIB) + text(b"%d" % number) + text(b"")
        )

    path = mcap_of(tmp_path / "a.mcap")
    start = path.stat().st_size
    attachment = record(9, bytes(16) + text(b"a") + text(b"") + struct.pack("<Q", MIB) + bytes(MIB + 4))
    data = attachment + record(15, bytes(4))
    summary = record(11, bytes(46)) + b"".join(map(attachment_index, range(2000)))
    mcap_of(path, data, summary, record(2, struct.pack("<QQI", start + len(data), 0, 0)), MAGIC)

    result = capped(BUSPLAY, "info", "--json", path, code=3)

    assert "summary" in result.stderr
    assert [it["name"] for it in result.json["attachments"]] == ["a"]


def test_an_attached_description_is_unpacked_only_to_its_limit(tmp_path):
    with (tmp_path / "a.mcap").open("wb") as out:
        writer = Writer(out)
        writer.start("ros2")
        writer.add_attachment(0, 0, "a.dbc", "application/vnd.busreel.description+zstd", zeros_in_zstd(4096))
        writer.finish()

    result = capped(BUSPLAY, "cat", tmp_path / "a.mcap", "--filter", "A.B > 1", code=2)

    assert "a.dbc: it is over the limit of 256 MiB" in result.stderr


PCAP_HEAD = struct.pack("<IHHiIII", pcap.MICROSECONDS, 2, 4, 0, 0, 0xFFFFFFFF, 1)
PCAPNG_HEAD = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
PCAPNG_INTERFACE = struct.pack("<IIHHII", 1, 20, 1, 0, 0, 20)


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (PCAP_HEAD + struct.pack("<4I", 1, 0, 0xFFFFFFF0, 0xFFFFFFF0), "4294967280"),
        (PCAPNG_HEAD + PCAPNG_INTERFACE + struct.pack("<II", 6, 0xFFFFFFF0), "4294967280"),
        (PCAPNG_HEAD + PCAPNG_INTERFACE * 2000, "1024 interfaces"),
        (b"", "not a capture"),
    ],
    ids=["packet", "block", "interfaces", "zeros"],
)
def test_a_gzipped_trace_of_gibibytes_is_refused_at_its_first_excess(tmp_path, rec, head, words):
    (tmp_path / "a.gz").write_bytes(gzip.compress(head) + gzip.compress(bytes(MIB)) * 4096)

    result = capped(BUSREC, "import", tmp_path / "a.gz", "--output", rec, code=None)

    assert result.code in (1, 3)
    assert words in result.stderr


def test_a_line_without_end_costs_only_itself(tmp_path, rec):
    line = gzip.compress(b"\n(1.000000) can0 123#11\n")
    (tmp_path / "a.gz").write_bytes(line + gzip.compress(b"x" * MIB) * 32 + line)

    result = capped(BUSREC, "import", tmp_path / "a.gz", "--output", rec, code=3)

    assert "line 3" in result.stderr
    assert len(busplay("cat", rec, "--layer=frames", code=None).stdout.splitlines()) == 2


def short_name(name):
    return f"<SHORT-NAME>{name}</SHORT-NAME>"


def dbc_of(signal):
    return f'VERSION ""\nBO_ 1 M: 8 A\n SG_ {signal} : 0|32@1+ (1,0) [0|0] "" A\n'


LONG = "n" * 200_000
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<AUTOSAR>" + "<a>" * 200_000, "256"),
        ("<FIBEX>" + "<a>" * 200_000, "256"),
        ("package a interface B " + "{" * 200_000, "found a block"),
        (f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><AUTOSAR>&e12;</AUTOSAR>', "not a DBC"),
        (
            'VERSION ""\n' + "".join(f"BO_ 1 M{n}: 1 A\n" for n in range(50_000)),
            "more about the descriptions",
        ),
        ('VERSION ""\n' + "BO_ x\n" * 100_000, "more about the descriptions"),
        (
            f"<AUTOSAR><A>{short_name(LONG)}" + f"<B>{short_name('b')}</B>" * 20_000 + "</A></AUTOSAR>",
            "over 1024 bytes",
        ),
        (f"package {LONG} " + "typeCollection T { typedef A is UInt8 }\n" * 20_000, "a name of over 1 KiB"),
        (dbc_of("S") + f'VAL_TABLE_ T 0 "{LONG}" ;\n' + "VAL_ 1 S T ;\n" * 170, "32 MiB of labels"),
        (dbc_of(LONG) + f"VAL_ 1 {LONG} " + "".join(f'{n} "l{n}" ' for n in range(20_000)), "left out"),
    ],
    ids=["arxml", "fibex", "franca", "entities", "ids", "flaws", "path", "package", "table", "labels"],
)
def test_a_description_that_nests_or_repeats_without_end(tmp_path, rec, capture, content, words):
    (tmp_path / "a.txt").write_text(content)

    result = capped(BUSREC, "import", capture, "--output", rec, "--describe", tmp_path / "a.txt", code=None)

    assert result.code in (0, 2)
    assert words in result.stderr


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--filter", "(" * 4000 + "can.fd" + ")" * 4000, "32"),
        ("--filter", "!" * 8000 + "can.fd", "32"),
        ("--filter", "can.fd || " * 10_000 + "can.fd", "8192"),
        ("--describe", "/dev/zero", "256 MiB"),
        ("--config", "/dev/zero", "4 MiB"),
    ],
    ids=["brackets", "negations", "length", "description", "configuration"],
)
def test_a_setting_without_end_is_refused(rec, flag, value, words):
    assert words in capped(BUSREC, "check", "--eth=lo", "--output", rec, flag, value, code=2).stderr


def test_a_deeply_nested_configuration_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text("eth = " + "[" * 200_000)

    assert "a.toml:1" in capped(BUSREC, "check", "--config", tmp_path / "a.toml", code=2).error


def assert_harmless(result):
    assert UNSAFE.findall(result.stdout + result.stderr) == [], result.command
    if "--json" in result.command:
        assert all(isinstance(it, dict) for it in result.json_lines)


def ask(path, line):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(path))
        client.sendall(line + b"\n")
        reply = client.makefile("rb").readline().decode()
    assert UNSAFE.findall(reply) == []
    return json.loads(reply)


def assert_private(*paths):
    assert {path: oct(mode) for path in paths if (mode := path.stat().st_mode) & 0o007} == {}


def test_names_given_to_a_recorder_stay_in_their_directory_and_all_is_private(bench, tmp_path):
    home, names = tmp_path / "a/b/c", [EVIL, "../../escaped", "..", f"{tmp_path}/absolute"]
    home.mkdir(parents=True)
    control = home / "sock"
    ring = "--output", home / f"ring{EVIL}/rec", "--max-bytes=8MiB"
    flags = "--eth=bench0", *ring, "--incidents", home / "incidents", "--before=0s", "--after=10ms"
    assert_harmless(bench.run(*NO_UMASK, BUSREC, "check", *flags))
    recorder = bench.start(*NO_UMASK, BUSREC, "run", *flags, "--control", control)
    recorder.wait_for_log("recording ")
    for name in names:
        assert_harmless(busrec("ctl", "--control", control, "mark", name))
        assert_harmless(busrec("ctl", "--control", control, "--json", "trigger", name))
    recorder.wait_until(lambda: list((home / "incidents").rglob("*.mcap")), "an incident")
    assert_harmless(busrec("ctl", "--control", control, "status"))
    assert_private(control)
    assert_harmless(recorder.stop())

    assert {path for path in tmp_path.rglob("*") if home not in path.parents} == {home, *home.parents[:2]}
    assert not any(UNSAFE.search(path.name) for path in (home / "incidents").rglob("*"))
    assert_private(*home.rglob("*"))
    marks = busplay("info", "--json", ring[1]).json["marks"]
    assert [it["name"] for it in marks if it["kind"] == "mark"] == names
    assert_all_readers_harmless(ring[1], tmp_path)


def assert_all_readers_harmless(rec, tmp_path):
    export = "export", "--output", tmp_path / f"{EVIL}.pcapng"
    for command in [("info", "--files"), ("cat",), ("verify", "--chunks"), export]:
        for style in [(), ("--json",)]:
            result = busplay(*command, *style, rec, code=None)
            assert result.code in (0, 3), result.stderr
            assert_harmless(result)


def test_text_in_traces_descriptions_and_traffic_cannot_steer_a_terminal(tmp_path, rec):
    word = "x\x1b[2J\x9b\u202e\u2028y"
    dbc = f'BO_ 1 M: 1 A\n SG_ S : 0|8@1+ (1,0) [0|0] "{word}" A\nVAL_ 1 S 1 "{word}" ;\nBO_ {word}\n'
    (tmp_path / f"{EVIL}.dbc").write_text(f'VERSION ""\n{dbc}')
    (tmp_path / f"{EVIL}.log").write_text(f"(1.000000) ../{word} 001#01\n{word}\n")
    setting = b"\0" + bytes([len(EVIL.encode())]) + EVIL.encode() + b"\0"
    offer = bytes.fromhex("01000010 12340001 01000003 00000000")
    option = struct.pack(">HB", len(setting), 1) + setting
    payload = b"\xc0\0\0\0" + struct.pack(">I", 16) + offer + struct.pack(">I", len(option)) + option
    message = struct.pack(">III", 0xFFFF8100, len(payload) + 8, 1) + b"\1\1\2\0" + payload
    udp = struct.pack(">4H", 30490, 30490, len(message) + 8, 0) + message
    ip = struct.pack(">HHIBBH", 0x4500, len(udp) + 20, 0, 1, 17, 0) + bytes([10, 0, 0, 1, 10, 0, 0, 2])
    capture = pcap.write(tmp_path / "sd.pcap", pcap.timed([pcap.CAR_TO_BENCH + b"\x08\0" + ip + udp]))

    inputs = tmp_path / f"{EVIL}.log", capture, "--describe", tmp_path / f"{EVIL}.dbc"
    assert_harmless(busrec("import", *inputs, "--output", rec, code=3))

    assert_all_readers_harmless(rec, tmp_path)
    shown = busplay("cat", rec, code=None).stdout.splitlines()
    assert all(any(topic in it and r"\u{202e}" in it for it in shown) for topic in ["/signals/M", "/sffff/"])


def test_names_in_another_writers_file_cannot_steer_a_terminal(tmp_path, take):
    [original] = take(pcap.frames(3)).iterdir()
    path = tmp_path / f"{EVIL}.mcap"
    with original.open("rb") as file, path.open("wb") as out:
        reader, writer = make_reader(file), Writer(out)
        writer.start("ros2")
        for it in reader.iter_metadata():
            writer.add_metadata(it.name, {**it.metadata, "host": EVIL})
        writer.add_attachment(0, 0, f"../{EVIL}", EVIL, b"")
        kind, _, message = next(reader.iter_messages(topics=["/eth0/frames"]))
        for topic, name in [(f"/{EVIL}/frames", kind.name), (EVIL, EVIL)]:
            channel = writer.register_channel(
                topic, "cdr", writer.register_schema(name, "ros2msg", kind.data)
            )
            writer.add_message(channel, message.log_time, message.data, message.log_time)
        writer.finish()

    assert_all_readers_harmless(path, tmp_path)
    assert EVIL in [it["name"] for it in busplay("info", "--json", path, code=None).json["topics"]]


def test_an_export_is_private_and_follows_no_link_left_in_its_way(tmp_path, rec, capture):
    run(*NO_UMASK, BUSREC, "import", capture, "--output", rec)
    before = capture.read_bytes()
    (tmp_path / "out.pcapng.tmp").symlink_to(capture)

    run(*NO_UMASK, BUSPLAY, "export", rec, "--output", tmp_path / "out.pcapng")

    assert capture.read_bytes() == before
    assert_private(rec, *rec.iterdir(), tmp_path / "out.pcapng")


def test_the_players_socket_is_private_and_answers_any_line(bench, tmp_path):
    path = tmp_path / "sock"
    player = bench.start(*CAPPED, *NO_UMASK, BUSPLAY, "play", "--to=eth0=bench0", "--control", path)
    player.wait_until(
        lambda: run(BUSPLAY, "ctl", "--control", path, "status", code=None).code == 0, "a reply"
    )
    assert_private(path)

    assert "at most 65536 bytes" in ask(path, b"x" * 70_000)["error"]
    assert not ask(path, b'{"command":"status","a":' + b"[" * 60_000)["ok"]
    assert EVIL in ask(path, json.dumps({"command": EVIL}).encode())["error"]
    assert ask(path, b'{"command":"status"}')["ok"]
    assert_harmless(player.stop(code=None))
