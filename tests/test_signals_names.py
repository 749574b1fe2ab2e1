"""Names from descriptions work where ids do, and descriptions tell `--serve` what the wire does not."""

import pytest

from support import recording
from support.programs import BUSPLAY, BUSREC
from support.serving import WAIT, Script
from support.signals import FIBEX, FORMATS, printed
from support.someip import CAR, Message, Peer

MOTION, MODE, DOOR = 0x8001, 0x8002, 0x8003
DRIVING, BODY = 0x4465, 0x4466


@pytest.mark.parametrize(
    ("wanted", "description", "groups"),
    [
        ("Vehicle.0x5678:Body", "fibex", [BODY]),
        ("Vehicle:Driving", "arxml", [DRIVING]),
        ("Vehicle", "franca", [DRIVING, BODY]),
    ],
)
def test_subscribing_by_name_records_signals(car, bench, rec, wanted, description, groups):
    flags = [f"--eventgroup={group}" for group in (DRIVING, BODY)]
    server = Peer(car, "someip", "server", f"--event={DOOR}", *flags)

    recorder = bench.record(rec, f"--subscribe={wanted}", "--describe", FORMATS[description], links=[])
    server.wait_for("subscribed", len(groups))
    recorder.wait_until(lambda: recording.holds(rec, b"\x34\x12\x03\x80"), "an event")
    recorder.stop()

    assert sorted({line["eventgroup"] for line in server.said("subscribed")}) == groups
    assert {line["topic"] for line in printed(rec)} == {"/subscription/signals/Vehicle/Door"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--subscribe=Vehicle"], "give --describe"),
        (["--subscribe=Vehicel", f"--describe={FIBEX}"], "did you mean `Vehicle`?"),
        (["--subscribe=Vehicle:Drivin", f"--describe={FIBEX}"], "did you mean `Driving`?"),
        (["--subscribe=0x12345.1:1"], "0 to 0xffff"),
    ],
)
def test_an_unknown_name_is_wrong_usage(bench, rec, flags, words):
    assert words in bench.run(BUSREC, "run", "--output", rec, *flags, code=2).stderr


@pytest.fixture
def doors(ecu):
    """No subscription was recorded, so inference would put every event in every group, as a field."""
    ecu.offer()
    for at, event in enumerate([MOTION, MODE, DOOR] * 2):
        ecu.send(100 + 100 * at, Message(event, bytes([0, 0, 0, at]), session=1 + at // 3))
    return ecu


@pytest.mark.parametrize(
    ("attaches", "flags", "initial", "played"),
    [
        (True, [], [MODE], [MOTION, MODE]),
        (False, [f"--describe={FIBEX}", "--offer=Vehicle"], [MODE], [MOTION, MODE]),
        (True, ["--eventgroup=Vehicle:Driving=Door,Mode", "--field=Vehicle.Door"], [DOOR], [MODE, DOOR]),
    ],
    ids=["attached", "given", "flags-outrank"],
)
def test_serving_follows_the_description(bench, doors, serve, attaches, flags, initial, played):
    rec = doors.recording(*["--describe", FIBEX] * attaches)
    player, client = serve(rec, WAIT, "--start=350ms", *flags), Script(bench)

    client.ask(client.subscription())
    player.wait()

    assert [message.method for message in client.rest()] == initial + played


def test_serving_an_unknown_name_is_wrong_usage(car, doors):
    rec = doors.recording("--describe", FIBEX)

    result = car.run(BUSPLAY, "play", rec, f"--serve={CAR}", "--field=Vehicle.Doors", code=2)

    assert "did you mean `Door`?" in result.stderr


def test_a_step_knows_the_signals_of_the_open_recording(control, doors):
    player = control(f"--serve={CAR}", "--linger=0s", doors.recording("--describe", FIBEX), "--paused")

    mistake = player.ctl("step", "--to", "Vehicle.Mod == 4").wait(2).stderr.splitlines()
    status = player.ctl("step", "--to", "Vehicle.Mode == 4", "--json").wait().json

    assert mistake[1].strip() == "Vehicle.Mod == 4"
    assert set(mistake[2].strip()) == {"^"}
    assert status["sources"][0]["played"] == 5
