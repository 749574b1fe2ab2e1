"""Signals leave as tables that DuckDB and Python's csv read, and a cut as one MCAP file that stands alone."""

import csv
import json
import struct
from datetime import datetime

import duckdb
import pytest
from mcap.reader import make_reader
from someipy.serialization import SomeIpDynamicSizeString

from support import recording
from support.pcap import MS, START_NS
from support.process import run
from support.programs import BUSPLAY, busplay, imported
from support.serving import BOTH, WAIT, received
from support.signals import CHASSIS, FIBEX, Can, Cantools, candump, printed
from support.someip import EVENT, FIELD, Message, Peer

each_format = pytest.mark.parametrize("extension", ["csv", "parquet"])
DRIVING = Can(256, bytes.fromhex("8813ff0300000080"))


def query(sql, *parameters):
    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with duckdb.connect(config=offline) as database:
        result = database.execute(sql, parameters)
        names = [column[0] for column in result.description]
        return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def rows(table, **types):
    """As DuckDB reads them, with the time as `time_ns`."""
    if table.suffix == ".parquet":
        return query("select epoch_ns(time) as time_ns, * exclude time from read_parquet(?)", str(table))
    return query(f"select * exclude time from read_csv(?, types={types | {'time': 'varchar'}})", str(table))


def export(rec, output, *flags):
    return json.loads(busplay("export", rec, "--output", output, "--json", *flags).stdout)


def motion(road):
    wheels = struct.pack(">IH?H?", 6, 800, False, 65535, True)
    tail = SomeIpDynamicSizeString(road).serialize() + struct.pack(">Qf", 2**64 - 2, -0.125)
    return Message(0x8001, struct.pack(">bdB", -3, 27.75, 3) + wheels + tail)


@pytest.fixture
def drive(tmp_path, rec):
    """Chassis on two buses in turn, and then a frame that carries only the speed."""
    frames = [DRIVING, DRIVING._replace(bus="can1")] * 5 + [Can(256, b"\x10\x27")]
    return imported(rec, candump(tmp_path / "in.log", frames), "--describe", CHASSIS)


@each_format
def test_duckdb_reads_the_values_that_cat_prints(tmp_path, rec, extension):
    frames = Cantools(CHASSIS.read_text()).random_frames(each=200)
    imported(rec, candump(tmp_path / "in.log", frames), "--describe", CHASSIS)
    out = tmp_path / f"out.{extension}"

    summary = export(rec, out)

    names = "Battery", "Chassis", "Diagnosis", "Position"
    assert sorted(it.name for it in out.iterdir()) == [f"can0.signals.{it}.{extension}" for it in names]
    lines = printed(rec)
    assert (summary["is_directory"], summary["rows"]) == (True, len(lines))
    for name in names:
        # Left to guess, DuckDB reads CSV integers beyond 63 bits as doubles.
        got = rows(
            out / f"can0.signals.{name}.{extension}", **{"Ticks": "ubigint"} if name == "Position" else {}
        )
        wanted = [
            {"time_ns": line["time_ns"]}
            | {key: float(it) if isinstance(it, str) else it for key, it in line["values"].items()}
            for line in lines
            if line["topic"].endswith(name)
        ]
        assert len(wanted) > 100
        assert [{key: it for key, it in row.items() if key != "Gear_label"} for row in got] == wanted


@each_format
def test_lists_text_and_64_bits_are_kept(ecu, tmp_path, extension):
    ecu.offer().send(10, motion("High Street 7"))
    rec, out = ecu.recording("--describe", FIBEX), tmp_path / f"out.{extension}"

    export(rec, out)

    [row], [line] = rows(out, **{"state.odometer": "ubigint"}), printed(rec)
    assert row["state.odometer"] == 2**64 - 2
    row["state.wheels"] = json.loads(row["state.wheels"])
    assert {key: row[f"state.{key}"] for key in line["values"]["state"]} == line["values"]["state"]
    assert row["state.gear_label"] == "Drive"


@each_format
def test_one_topic_is_one_file_with_labels_and_nulls(drive, tmp_path, extension):
    out = tmp_path / f"out.{extension}"

    said = busplay("export", drive, "-o", out, "--source=can0", "--start=7ms").stdout

    assert said == f"2 rows, as one table, in {out}\n"
    assert [(it["time_ns"], it["Speed"], it["Gear"], it["Gear_label"]) for it in rows(out)] == [
        (START_NS + 8 * MS, 50, 3, "Drive"),
        (START_NS + 10 * MS, 100, None, None),
    ]


@each_format
def test_the_selection_picks_rows_and_never_columns(drive, tmp_path, extension):
    out, columns = tmp_path / f"out.{extension}", set()
    for flag, count in [
        ("--end=3ms", 2),
        ("--filter=Chassis.Speed > 60", 1),
        ("--filter=Chassis.Speed > 600", 0),
    ]:
        assert export(drive, out, "--topic=/can0/signals/*", flag)["rows"] == len(rows(out)) == count
        columns.add(tuple(it["column_name"] for it in query(f"describe from '{out}'")))
    assert len(columns) == 1


def test_parquet_types_do_not_depend_on_the_rows(ecu, tmp_path):
    ecu.offer().send(10, motion("High Street 7"))
    rec, out = ecu.recording("--describe", FIBEX), tmp_path / "out.parquet"
    for operator, count in ("==", 1), ("!=", 0):
        assert export(rec, out, f"--filter=Vehicle.Motion.state.slope {operator} -3")["rows"] == count
        types = {it["column_name"]: it["column_type"] for it in query(f"describe from '{out}'")}
        got = [types[f"state.{it}"] for it in ("slope", "odometer", "speed", "road", "wheels")]
        assert got == ["BIGINT", "UBIGINT", "DOUBLE", "VARCHAR", "JSON"]


def test_a_source_that_does_not_exist_gets_a_warning(drive, tmp_path):
    for source, is_warned in ("cn0", True), ("can0", False):
        said = busplay("export", drive, "-o", tmp_path / "out.log", f"--filter={source}.Chassis.Speed || can")
        assert (f"no source `{source}`" in said.stderr) == is_warned


def test_parquet_has_units_and_utc_nanoseconds(tmp_path, rec):
    log, out = tmp_path / "in.log", tmp_path / "out.parquet"
    log.write_text(f"(1700000000.123456789) can0 100#{DRIVING.data.hex()}\n")

    export(imported(rec, log, "--describe", CHASSIS), out)

    pairs = query("select decode(key) k, decode(value) v from parquet_kv_metadata(?)", str(out))
    metadata = {it["k"]: it["v"] for it in pairs}
    assert metadata["busreel.topic"] == "/can0/signals/Chassis"
    assert json.loads(metadata["busreel.units"]) == {
        "Speed": "km/h",
        "SteeringAngle": "°",
        "Temperature": "°C",
    }
    [time] = query("select logical_type from parquet_schema(?) where name = 'time'", str(out))
    assert "isAdjustedToUTC=1" in time["logical_type"]
    assert "NANOS=NanoSeconds" in time["logical_type"]
    assert rows(out)[0]["time_ns"] == 1700000000123456789


def test_text_stays_text_in_a_spreadsheet(ecu, tmp_path):
    marked = [
        "=1+1",
        "+49",
        "-x",
        "@SUM(A1)",
        "\t=1",
        "\r=1",
        " =1",
        "007",
        "1e5",
        "1/2",
        "SEPT2",
        "true",
        "'a",
    ]
    plain = ["High Street 7", 'say "hi", twice', "two\r\nlines", "March", ""]
    ecu.offer()
    for n, road in enumerate(marked + plain):
        ecu.send(10 + n, motion(road))
    out = tmp_path / "out.csv"

    export(ecu.recording("--describe", FIBEX), out)

    with out.open(newline="", encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    assert [row["state.road"] for row in table] == [f"'{it}" for it in marked] + plain
    assert {(row["state.slope"], row["state.yawRate"]) for row in table} == {("-3", "-0.125")}
    for row in table:
        assert round(datetime.fromisoformat(row["time"]).timestamp() * 1000) * MS == int(row["time_ns"])


@each_format
def test_more_topics_than_descriptors_with_clashing_names(tmp_path, rec, extension):
    dbc, ids, out = tmp_path / "many.dbc", range(1, 301), tmp_path / f"out.{extension}"
    dbc.write_text("".join(f'BO_ {n} M{n}: 2 E\n SG_ Time : 0|16@1+ (1,0) [0|0] "" E\n\n' for n in ids))
    frames = [Can(n, n.to_bytes(2, "little")) for n in ids]
    imported(rec, candump(tmp_path / "in.log", frames), "--describe", dbc)

    run("prlimit", "--nofile=24", BUSPLAY, "export", rec, "-o", out)

    assert sorted(row["Time_2"] for row in rows(out / f"*.{extension}")) == list(ids)


def test_refusals_name_the_cure_and_touch_nothing(drive, tmp_path):
    raw, taken = imported(tmp_path / "raw", tmp_path / "in.log"), tmp_path / "taken.csv"
    taken.write_text("mine")
    [file], link = recording.files(drive), tmp_path / "link.mcap"
    link.symlink_to(file)
    before = {it: it.is_file() and it.read_bytes() for it in tmp_path.rglob("*")}

    for arguments, code, words in [
        ((raw, "-o", taken), 1, "--describe"),
        ((drive, "-o", taken), 2, "--topic"),
        ((drive, "-o", taken, "--topic=/can0/frames"), 2, "no topic of signals"),
        ((drive, "-o", file), 2, "overwrite the input"),
        ((link, "-o", file), 2, "overwrite the input"),
        ((drive, "-o", drive / "cut.mcap"), 2, "part of that recording"),
    ]:
        assert words in busplay("export", *arguments, code=code).stderr

    assert {it: it.is_file() and it.read_bytes() for it in tmp_path.rglob("*")} == before


def test_a_cut_has_its_messages_origin_attachments_counts_and_events(drive, tmp_path):
    [original], cut = recording.files(drive), tmp_path / "cut.mcap"
    recording.add_marks(drive, (START_NS + 3 * MS, "inside"), (START_NS + 9 * MS, "after"))

    export(drive, cut, "--source=can0", "--start=2ms", "--end=8ms", "--filter=Chassis.Speed == 50")

    window = range(START_NS + 2 * MS, START_NS + 8 * MS, MS)
    for topic in ("/can0/frames", "/can0/signals/Chassis"):
        wanted = [(m.time_ns, m.sequence) for m in recording.messages(original, topic) if m.time_ns in window]
        assert [(m.time_ns, m.sequence) for m in recording.messages(cut, topic)] == wanted
        assert len(recording.read_with_rosbags(cut, topic)) == len(wanted) == 3
    assert recording.messages(cut, "/can1/frames") == []
    assert [it.text for it in recording.events(cut, "mark")] == ["inside"]
    assert recording.metadata(cut, "busreel") == recording.metadata(original, "busreel")
    assert recording.counts(cut, "can0")["written"] == 3
    with cut.open("rb") as one, original.open("rb") as other:
        [attached] = make_reader(one).iter_attachments()
        assert [attached] == list(make_reader(other).iter_attachments())
    busplay("verify", cut)


@pytest.mark.parametrize("flags", [[], ["--topic=/eth0/someip/s1234/*"]], ids=["whole", "without-sd"])
def test_a_cut_serves_alone(bench, ecu, serve, tmp_path, flags):
    ecu.offer().subscribe().events(30, gap=40).send(3, Message(FIELD, b"set once"))
    cut = tmp_path / "cut.mcap"
    export(ecu.recording("--roll=500ms"), cut, "--start=700ms", "--end=1100ms", *flags)
    own = [bytes(m.value.payload) for m in recording.messages(cut, "/m8001")]
    client = Peer(bench, "someip", "client", *BOTH)

    serve(cut, WAIT).wait()

    got = received(client, len(own) + 1)
    assert len(own) == 10
    assert [payload for id, payload in got if id == FIELD] == [b"set once"]
    assert [payload for id, payload in got if id == EVENT][-10:] == own
    assert {0x8100, FIELD} <= {it.method_id for it in recording.read_with_rosbags(cut, "/state")}
