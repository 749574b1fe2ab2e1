"""When triggers fire: the examples in config/incidents.toml, edges, hold-off, silence and mistakes."""

import gzip
import itertools
import tomllib

import pytest

from support import pcap, recording
from support.incidents import BANG, DRIVE, ON_BANG, at, complete, fired, marks, minute
from support.pcap import MS, SECOND
from support.process import run
from support.programs import BUSREC, ROOT, busrec, imported

EXAMPLES = ROOT / "config/incidents.toml"
INPUTS = DRIVE / "ethernet.pcapng.gz", DRIVE / "chassis.log.gz"
DESCRIBED = f"--describe={DRIVE / 'chassis.dbc'}", f"--describe={DRIVE / 'vehicle.fibex.xml'}"


def with_examples(place, *inputs):
    return imported(place / "rec", *inputs, "--config", EXAMPLES, "--incidents", place / "incidents")


def can_log(path, frames):
    """From (seconds, frame as cansend takes it)."""
    path.write_text("".join(f"({at(t) // SECOND}.{at(t) % SECOND // 1000:06}) can0 {f}\n" for t, f in frames))
    return path


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return with_examples(tmp_path_factory.mktemp("drive"), *INPUTS).parent


def test_each_example_fires_at_its_moment_of_the_drive(drive):
    assert fired(drive / "rec") == [
        # The mean of the last 200 ms passes 0.3 rad/s at 11.44 s, give or take a frame.
        ("swerving", pytest.approx(11.44, abs=0.025)),
        ("swerving", pytest.approx(12.44, abs=0.025)),
        ("lost_heartbeat", 15.513),  # 700 ms after the beat at 14.813 s
        ("emergency_mode", 20.1025),
        ("hard_braking", 20.444),  # the first frame after 20 s + 3 / 7 s
        ("bumper_contact", 22.507),
        ("driver_button", 25.007),
    ]


def test_the_drive_is_one_incident_with_every_reason_and_its_priority(drive):
    [incident] = complete(drive / "incidents")
    priorities = {each["name"]: each["priority"] for each in tomllib.loads(EXAMPLES.read_text())["trigger"]}

    assert incident.name == "00000001_20260921T141331Z_swerving"
    assert marks(incident) == marks(drive / "rec")
    assert all(event.count == priorities[event.text] for event in recording.events(incident, "trigger"))


def test_the_example_keeps_the_small_topics_of_the_whole_drive(drive):
    kept = drive / "incidents/kept"
    ids = [message.value.id for message in recording.messages(kept, "/can0/frames")]

    assert (ids.count(0x200), ids.count(0x300), len(ids)) == (300, 30, 330)
    assert [bytes(message.value.payload) for message in recording.someip_data(kept)] == [b"\0", b"\1", b"\2"]


def test_no_example_fires_while_the_car_pulls_away_and_cruises(tmp_path):
    assert fired(with_examples(tmp_path, *INPUTS, "--end=11s")) == []
    assert complete(tmp_path / "incidents") == []


def test_a_long_calm_drive_is_sampled_at_regular_times(tmp_path):
    log = can_log(tmp_path / "calm.log", ((n / 2, "18FF0001#00") for n in range(2 * 31 * 60)))

    names, times = zip(*fired(with_examples(tmp_path, log)), strict=True)

    assert names == ("sample",) * 3
    assert [later - earlier for earlier, later in itertools.pairwise(times)] == [600, 600]
    assert [len(recording.frames(incident)) for incident in complete(tmp_path / "incidents")] == [20] * 3


def test_the_committed_drive_is_what_its_script_writes(tmp_path):
    run("python3", DRIVE / "make_drive.py", tmp_path)

    for path in INPUTS:
        assert gzip.decompress((tmp_path / path.name).read_bytes()) == gzip.decompress(path.read_bytes())


def test_changed_fires_at_each_new_value_but_not_at_the_first(rec):
    imported(rec, INPUTS[0], *DESCRIBED, "--trigger=mode=changed(Vehicle.Mode)")

    assert fired(rec) == [("mode", 8.0025), ("mode", 20.1025)]


def test_a_condition_that_stays_true_fires_once_whatever_else_is_on_the_bus(rec):
    imported(rec, *INPUTS, *DESCRIBED, "--trigger=fast=Chassis.Speed > 10", "--hold-off=10ms")

    assert fired(rec) == [("fast", 4.004)]


def test_a_signal_that_a_short_frame_lacks_fires_nothing(rec, tmp_path):
    log = can_log(tmp_path / "in.log", [(0, "100#D0076400"), (2, "100#D007"), (4, "100#D0070000")])

    imported(rec, log, *DESCRIBED, "--trigger=straight=Chassis.YawRate == 0")

    assert fired(rec) == [("straight", 4)]


def test_the_hold_off_swallows_edges_and_without_incidents_only_marks_are_left(rec, tmp_path):
    capture = pcap.write(tmp_path / "in.pcap", minute(dict.fromkeys([10, 11, 12.9, 13.1, 20], BANG)))

    summary = busrec("import", capture, "--json", "--output", rec, ON_BANG, "--hold-off=3s").json

    assert fired(rec) == [("bang", 10), ("bang", 13.1), ("bang", 20)]
    assert not summary.get("incidents")
    assert sorted(tmp_path.iterdir()) == [capture, rec]


def test_missing_fires_on_a_link_that_never_spoke_and_again_when_it_falls_silent(car, bench, rec, tmp_path):
    store = tmp_path / "incidents"
    window = "--before=400ms", "--after=100ms", "--hold-off=1ms", "--incidents", store
    recorder = bench.record(rec, "--trigger=silence=missing(eth.len == 64, 300ms)", *window)
    recorder.wait_until(lambda: complete(store), "the first incident")
    car.send([pcap.frame(1)])
    recorder.wait_until(lambda: len(complete(store)) == 2, "the second incident")
    recorder.stop()

    [last_word] = recording.packets(rec)
    assert marks(rec)[1:] == marks(complete(store)[1]) == [("silence", last_word.time_ns + 300 * MS)]
    assert recording.packets(complete(store)[1]) == [last_word]


@pytest.mark.parametrize("command", ["import", "run", "check"])
@pytest.mark.parametrize(
    ("trigger", "words"),
    [
        ("fast=Chassis.Sped > 10", ["Sped", "Speed"]),
        ("fast=Chasis.Speed > 10", ["Chasis", "Chassis"]),
        ('mode=Vehicle.Mode == "Emergncy"', ["Emergncy", "Emergency"]),
        ("Chassis.Speed > 10", ["NAME=EXPR"]),
    ],
    ids=["signal", "message", "label", "no-name"],
)
def test_a_mistake_in_a_trigger_is_named_before_anything_is_written(rec, command, trigger, words):
    source = INPUTS[1] if command == "import" else "--eth=lo"

    result = busrec(command, source, "--output", rec, *DESCRIBED, f"--trigger={trigger}", code=2)

    assert [word for word in words if word not in result.stderr] == [], result.stderr
    assert not rec.exists()


def test_a_signal_without_a_description_is_a_mistake(bench, rec):
    result = bench.run(BUSREC, "run", "--eth=bench0", "-o", rec, "--trigger=fast=Chassis.Speed > 10", code=2)

    assert "Chassis" in result.error
    assert "--describe" in result.stderr
