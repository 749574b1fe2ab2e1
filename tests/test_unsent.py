"""A frame that did not leave is a failed frame. A real card has a queue, which drops without an error."""

import signal

import pytest

from support import pcap
from support.pcap import MS, frames
from support.programs import BUSPLAY, imported

SLOW = "tc qdisc add dev car0 root handle 1: tbf rate 4mbit burst 2000 limit 10mb"


@pytest.fixture
def drive(tmp_path, rec):
    return imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(frames(1000, 500), 2 * MS)))


@pytest.fixture
def card(car):
    """The car's end of the cable has a queue, as a card does."""
    car.run("tc", "qdisc", "add", "dev", "car0", "root", "pfifo_fast")
    return car


def play(host, drive, *flags, to="car0"):
    return host.start(BUSPLAY, "play", drive, "--json", f"--to=eth0={to}", *flags)


def test_without_a_carrier_every_frame_fails(card, bench, drive):
    bench.ip("link set bench0 down")

    result = card.play(drive, "--rate=max", code=3)

    assert (result.json["sent"], result.json["failed"]) == (0, 1000)
    assert "no carrier" in result.stderr


@pytest.mark.parametrize("is_plugged_in_again", [False, True])
def test_a_cable_pulled_midway_fails_what_did_not_arrive(card, bench, drive, is_plugged_in_again):
    def arrived():
        return bench.link_state()["stats64"]["rx"]["packets"]

    player = play(card, drive, "--rate=0.5")
    player.wait_until(lambda: arrived() > 20, "the first frames")
    bench.run(
        "sh", "-c", "ip link set bench0 down" + "; sleep 0.03; ip link set bench0 up" * is_plugged_in_again
    )
    report = player.wait(3).json

    assert 0 < report["sent"] < 1000
    assert (report["sent"], report["failed"]) == (arrived(), 1000 - arrived())


def test_a_queue_that_drops_what_it_took_has_its_drops_counted(car, tap, drive):
    car.run(*SLOW.split())
    car.run("tc", "qdisc", "add", "dev", "car0", "parent", "1:1", "pfifo_head_drop", "limit", 3)

    result = car.play(drive, "--rate=max", code=3)

    arrived = len(tap.take())
    assert (result.json["sent"], result.json["failed"]) == (arrived, 1000 - arrived)
    assert "its queue or its driver dropped them" in result.stderr


def test_the_queue_under_a_virtual_interface_is_watched(car, tap, drive):
    car.run(*SLOW.split())
    car.run("tc", "qdisc", "add", "dev", "car0", "parent", "1:1", "pfifo_head_drop", "limit", 3)
    car.ip("link add top link car0 up type macvlan")

    report = play(car, drive, "--rate=max", to="top").wait(3).json

    assert report["sent"] == len(tap.take()) < 1000


def test_a_queue_that_refuses_frames_loses_none(car, tap, drive):
    car.run(*SLOW.replace("10mb", "5000").split())

    assert car.play(drive, "--rate=max").json["sent"] == 1000
    tap.expect(*range(1000))


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_frames_that_stay_in_the_queue_have_failed(car, tap, drive, is_interrupted):
    car.run(*SLOW.replace("4mbit", "8bit").split())
    player = play(car, drive, "--rate=max", "--end=100ms", *["--control", drive / "sock"] * is_interrupted)
    arrived = len(tap.take(1))
    report = (player.stop(3) if is_interrupted else player.wait(3)).json

    arrived += len(tap.take())
    assert (report["sent"], report["failed"]) == (arrived, 50 - arrived)


def test_a_bridge_is_said_to_hide_what_its_ports_drop(car, drive):
    car.run("sh", "-c", "ip link add br0 type bridge && ip link set car0 master br0 && ip link set br0 up")

    assert "br0 is a bridge" in play(car, drive, "--rate=max", to="br0").wait(None).stderr


@pytest.mark.can("guest-ethernet")
def test_a_slow_fq_codel_is_not_given_more_than_it_carries(scenario):
    report = scenario.result("slow").json

    assert (report["sent"], report["failed"]) == (300, 0)
    assert scenario.result("arrived").json[0]["stats64"]["rx"]["packets"] == 300


@pytest.mark.can("guest-bus-off")
def test_frames_for_a_controller_that_is_bus_off_fail(scenario):
    result = scenario.result("play", code=3)

    assert (result.json["sent"], result.json["failed"]) == (0, 50)
    assert "bus-off" in result.stderr


def test_the_player_can_wait_for_an_interface_and_its_carrier(car, drive):
    player = play(car, drive, "--rate=max", "--wait-for-interfaces", to="late0")
    player.wait_for_log("warning: waiting for late0: there is no interface")
    car.run("sh", "-c", "ip link add late0 up type veth peer late1")
    player.wait_for_log("warning: waiting for late0: no carrier")
    car.ip("link set late1 up")

    assert player.wait().json["sent"] == car.link_state("late1")["stats64"]["rx"]["packets"] == 1000


def test_an_interface_that_never_came_is_no_success(car, drive):
    player = play(car, drive, "--wait-for-interfaces", to="late0")
    player.wait_for_log("warning: waiting for late0")

    assert "nothing was played" in player.stop(3, signal.SIGTERM).stderr


def test_frames_still_queued_at_a_stop_are_not_called_sent(car, bench, drive):
    car.run(*SLOW.replace("4mbit", "200kbit").split())
    player = play(car, drive, "--rate=max", "--end=300ms")
    player.wait_until(lambda: bench.link_state()["stats64"]["rx"]["packets"] > 5, "the first frames")

    report = player.stop(3).json

    assert report["sent"] <= bench.link_state()["stats64"]["rx"]["packets"] < 150
    assert report["failed"] > 0


def test_the_backlog_of_a_replaced_queue_has_failed(car, bench, drive):
    def arrived():
        return bench.link_state()["stats64"]["rx"]["packets"]

    car.run(*SLOW.replace("4mbit", "500kbit").split())
    player = play(car, drive)
    player.wait_until(lambda: arrived() > 50, "the first frames")
    car.run("tc", "qdisc", "replace", "dev", "car0", "root", "pfifo")

    report = player.wait(3).json

    assert report["sent"] <= arrived() < 1000


def test_a_tunnel_is_said_to_hide_what_is_dropped_behind_it(car, drive):
    car.ip("link add tunnel0 up type vxlan id 1 dev car0 dstport 4789")

    assert "tunnel0 is a vxlan" in play(car, drive, "--rate=max", to="tunnel0").wait(None).stderr
