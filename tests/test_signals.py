"""The `signals` layer: decoded as other tools decode, read by other readers, and self-contained."""

import shutil

import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from someipy import serialization as wire

from support import recording
from support.pcap import MS, START_NS
from support.programs import busplay, busrec, imported
from support.signals import (
    CHASSIS,
    FIBEX,
    FORMATS,
    Can,
    Cantools,
    candump,
    printed,
    read_with_foxglove,
    read_with_mcap,
    read_with_rosbags,
)
from support.someip import Message

DRIVING = Can(256, bytes.fromhex("8813ff0300000080"))
DRIVING_VALUES = {"Speed": 50, "SteeringAngle": -8, "Gear": 3, "Temperature": -40, "Braking": 1}
STATE = {
    "slope": -3,
    "speed": 27.75,
    "gear": 3,
    "wheels": [{"rpm": 800, "slips": False}, {"rpm": 65535, "slips": True}],
    "road": "High Street 7",
    "odometer": 2**64 - 2,
    "yaw_rate": -0.125,
}


class Struct(wire.SomeIpPayload):
    def __init__(self, **members):
        vars(self).update(members)


def wheel(rpm=0, slips=False):
    return Struct(rpm=wire.Uint16(rpm), slips=wire.Bool(slips))


def motion():
    """STATE, as someipy serialises it."""
    wheels = wire.SomeIpDynamicSizeArray(wheel)
    wheels.data = [wheel(**it) for it in STATE["wheels"]]
    members = wire.Sint8(-3), wire.Float64(27.75), wire.Uint8(3), wheels
    members += wire.SomeIpDynamicSizeString(STATE["road"]), wire.Uint64(2**64 - 2), wire.Float32(-0.125)
    return b"".join(member.serialize() for member in members)


@pytest.fixture
def vehicle(ecu):
    ecu.offer().subscribe()
    ecu.send(10, Message(0x8001, motion()))
    ecu.send(11, Message(0x8002, wire.Uint32(4_000_000_000).serialize()))
    honk = Struct(times=wire.Uint8(2), pitch=wire.Sint16(-440)).serialize()
    ecu.call(12, 1, honk, wire.Sint32(-1).serialize())
    ecu.call(14, 2, b"", wire.Uint32(7).serialize())
    return ecu


@pytest.fixture
def log(tmp_path):
    return candump(tmp_path / "in.log", [DRIVING, Can(256, b"\x10\x27"), Can(0x7FF, b"\1")])


def test_random_frames_decode_as_cantools_decodes_them(tmp_path, rec):
    cantools = Cantools(CHASSIS.read_text())
    frames = list(cantools.random_frames(each=200))

    imported(rec, candump(tmp_path / "in.log", frames), "--describe", CHASSIS)

    compared, differences = cantools.differences(frames, rec)
    assert differences == []
    assert compared > 3000


def test_what_a_short_or_multiplexed_frame_lacks_is_absent(tmp_path, rec):
    frames = [Can(256, b"\x10\x27"), Can(257, bytes.fromhex("01fff60000000050"))]

    imported(rec, candump(tmp_path / "in.log", frames), "--describe", CHASSIS)

    assert [line["values"] for line in printed(rec)] == [
        dict.fromkeys(DRIVING_VALUES) | {"Speed": 100},
        {"Page": 1, "Voltage": None, "Current": -1, "Cycles": None, "Health": None, "Counter": 5},
    ]


def test_cat_shows_units_labels_and_absence(log, rec):
    imported(rec, log, "--describe", CHASSIS)

    whole, short = busplay("cat", rec, "--layer=signals").stdout.splitlines()

    assert all(words in whole for words in ("/can0/signals/Chassis", "Speed", "50 km/h", "-40 °C", "Drive"))
    assert "100 km/h" in short
    assert "°C" not in short
    assert "Park" not in short


@pytest.mark.parametrize("description", FORMATS.values(), ids=FORMATS.keys())
def test_each_format_decodes_what_someipy_serialised(vehicle, description):
    rec = vehicle.recording("--describe", description)

    def values(member):
        [message] = read_with_mcap(rec, f"/eth0/signals/Vehicle/{member}")
        return message

    # ARXML has no name for an event's parameter, and FIBEX no boolean: True equals 1.
    assert list(values("Motion").values()) == [STATE]
    assert values("Mode") == {"value": 4_000_000_000}
    assert values("Mode_get") == {"value": 7}
    assert values("Honk_request") == {"times": 2, "pitch": -440}
    assert values("Honk_response") == {"left": -1}
    assert "Drive" in busplay("cat", rec, "--layer=signals").stdout


def test_three_independent_readers_agree_on_every_topic(vehicle, tmp_path):
    vehicle.recording()
    frames = [DRIVING, *Cantools(CHASSIS.read_text()).random_frames(each=8)]
    inputs = tmp_path / "drive.pcap", candump(tmp_path / "in.log", frames)
    flags = "--describe", CHASSIS, "--describe", FORMATS["franca"], "--trigger=fast=Chassis.Speed > 10"
    [file] = recording.files(imported(tmp_path / "both", *inputs, *flags))

    foxglove = read_with_foxglove(file)

    assert foxglove.keys() == {topic["name"] for topic in busplay("info", file, "--json").json["topics"]}
    assert foxglove.keys() >= {"/events", "/can0/frames", "/eth0/frames", "/can0/signals/Position"}
    assert foxglove["/eth0/signals/Vehicle/Motion"] == [{"state": STATE}]
    assert foxglove["/can0/signals/Chassis"][0]["steering_angle"] == -8
    for topic, messages in foxglove.items():
        assert read_with_mcap(file, topic) == floats_as_in(read_with_mcap(file, topic), messages), topic
        assert read_with_rosbags(file, topic) == read_with_mcap(file, topic), topic


def floats_as_in(model, value):
    """JavaScript prints a large float as digits alone, which Python takes for an exact integer."""
    if isinstance(model, dict):
        return {key: floats_as_in(model.get(key), item) for key, item in value.items()}
    if isinstance(model, list):
        return [floats_as_in(*pair) for pair in zip(model, value, strict=True)]
    return float(value) if isinstance(model, float) else value


def test_a_misfit_is_counted_and_stays_raw_and_trailing_bytes_are_allowed(ecu):
    payloads = [motion()[:length] for length in range(len(motion()))] + [motion() + b"more"]
    ecu.offer()
    for at, payload in enumerate(payloads):
        ecu.send(1 + at, Message(0x8001, payload, session=1 + at))

    rec = ecu.recording("--describe", FIBEX)

    [source] = busplay("info", rec, "--json").json["sources"]
    assert (source["counts"]["misfits"], source["counts"]["signals"]) == (len(motion()), 1)
    assert [bytes(m.value.payload) for m in recording.someip_data(rec)] == payloads
    assert read_with_mcap(rec, "/Motion") == [{"state": STATE}]
    assert busplay("verify", rec, "--json").json["ok"]


def test_descriptions_stay_tied_to_their_buses(tmp_path, rec):
    other = tmp_path / "chassis.dbc"
    other.write_text('BO_ 256 Lamp: 1 Ecu\n SG_ Level : 0|8@1+ (1,0) [0|0] "" Ecu\n')
    log = candump(tmp_path / "in.log", [DRIVING._replace(bus=f"can{n}") for n in range(3)])

    imported(rec, log, f"--describe=can0={CHASSIS}", f"--describe=can1={other}")

    for it in rec, imported(tmp_path / "again", rec):
        assert [(line["topic"], line["values"]) for line in printed(it)] == [
            ("/can0/signals/Chassis", DRIVING_VALUES),
            ("/can1/signals/Lamp", {"Level": 0x88}),
        ]


def test_a_description_tied_to_no_source_gets_a_warning(log, tmp_path):
    for source, is_warned in ("cn0", True), ("can0", False):
        said = busrec("import", log, "-o", tmp_path / source, f"--describe={source}={CHASSIS}").stderr
        assert (f"no source `{source}`, which chassis.dbc names" in said) == is_warned


@pytest.mark.parametrize("comments", [0, 20_000], ids=["plain", "packed"])
def test_a_recording_needs_no_other_file(tmp_path, log, rec, comments):
    (own := tmp_path / "private").mkdir()
    text = CHASSIS.read_text() + 'CM_ "a comment that takes up room";\n' * comments
    (own / "chassis.dbc").write_text(text)
    (own / "body").mkdir()
    (own / "body/chassis.dbc").write_text('BO_ 2047 Lamp: 1 Ecu\n SG_ On : 0|1@1+ (1,0) [0|0] "" Ecu\n')
    imported(rec, log, "--describe", own, "--describe", own / "body", "--store=frames")
    shutil.rmtree(own)

    [file] = recording.files(rec)
    with file.open("rb") as stream:
        attached = {it.name: it.data for it in make_reader(stream).iter_attachments()}
    assert attached.keys() == {"chassis.dbc", "chassis~2.dbc"}
    assert len(attached["chassis.dbc"]) < 5000 if comments else attached["chassis.dbc"] == text.encode()
    assert b"private" not in file.read_bytes()
    assert {it["name"] for it in busplay("info", rec, "--json").json["attachments"]} == attached.keys()
    assert busplay("cat", rec, "--json", "--filter=Chassis.Speed > 60").json["data"] == "1027"
    derived = printed(imported(tmp_path / "again", rec))
    assert [derived[0]["values"], derived[2]["values"]] == [DRIVING_VALUES, {"On": 1}]


def test_import_adds_the_layer_to_an_old_recording_once(tmp_path, log, rec):
    assert printed(imported(rec, log)) == []

    new = imported(tmp_path / "new", rec, "--describe", CHASSIS)

    assert [line["values"]["Speed"] for line in printed(new)] == [50, 100]
    assert printed(imported(tmp_path / "again", new)) == printed(new)
    assert recording.frames(new) == recording.frames(rec)
    filtered = busplay("cat", rec, "--json", "--describe", CHASSIS, "--filter=Chassis.Speed < 60")
    assert filtered.json["data"] == DRIVING.data.hex()


def test_info_names_services_and_lists_marks(vehicle):
    rec = recording.add_marks(vehicle.recording("--describe", FIBEX), (START_NS + 11 * MS, "bump"))
    recording.add_marks(rec, (START_NS + 12 * MS, "the ring had evicted it"), kind="cut_short")

    info, text = busplay("info", rec, "--json").json, busplay("info", rec).stdout

    [service] = info["services"]
    assert service["name"] == "Vehicle"
    assert [member["name"] for member in service["members"]] == ["Honk", "Mode", "Motion", "Mode"]
    assert [(mark["name"], mark["offset_s"]) for mark in info["marks"]] == [("bump", 0.011)]
    assert info["cut_short"] == ["the ring had evicted it"]
    assert all(it in text for it in ("Vehicle", "0x4465 Driving", "bump", "had evicted", "vehicle.xml"))


def test_a_message_that_does_not_fit_its_schema_is_damage(log, rec):
    [own] = recording.files(imported(rec, log, "--describe", CHASSIS))
    with own.open("rb") as stream:
        schema, channel, message = next(make_reader(stream).iter_messages("/can0/signals/Chassis"))
    with (rec / "cut.mcap").open("wb") as stream:
        writer = Writer(stream)
        writer.start("ros2")
        writer.add_metadata("busreel", recording.metadata(own, "busreel") | {"host": "other"})
        schema_id = writer.register_schema(schema.name, schema.encoding, schema.data)
        channel_id = writer.register_channel(channel.topic, "cdr", schema_id)
        writer.add_message(channel_id, START_NS, message.data[:-1], START_NS)
        writer.finish()

    assert "undecodable" in busplay("verify", rec, code=3).stdout
    assert "signals/Chassis" in busplay("cat", rec, code=3).stderr


def test_flaws_are_warned_of_with_file_and_line_and_the_rest_loads(tmp_path, log, rec):
    flawed = tmp_path / "flawed.dbc"
    flawed.write_text("BO_ 1 Odd: 8 Ecu\n" + " SG_ broken\n" * 25 + CHASSIS.read_text())

    warnings = busrec("import", log, "--describe", flawed, "--output", rec).stderr

    assert "flawed.dbc:2: " in warnings
    assert warnings.count("flawed.dbc:") == 20
    assert "and 5 more" in warnings
    assert busplay("cat", rec, "--filter=Chassis.Speed > 60").stderr == ""
    assert printed(rec)[0]["values"] == DRIVING_VALUES


@pytest.mark.parametrize(
    ("name", "words"), [("gone.dbc", "cannot read"), ("in.log", "in.log"), (".", "holds no description")]
)
def test_what_is_no_description_is_wrong_usage(tmp_path, log, rec, name, words):
    assert words in busrec("import", log, "--describe", tmp_path / name, "--output", rec, code=2).stderr
    assert not rec.exists()
