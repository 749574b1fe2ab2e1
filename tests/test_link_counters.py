"""Frames that never reach the tap, which only the interface's own counters tell of."""

import socket

import pytest

from support import pcap, recording
from support.pcap import frame, frames
from support.programs import BUSREC, busplay

# Fields of the kernel's rtnl_link_stats64.
RX_DROPPED, RX_LENGTH_ERRORS, RX_OVER_ERRORS, RX_CRC_ERRORS = 6, 10, 11, 12


@pytest.fixture
def counted(bench, rec, tmp_path, faulty):
    """Records while a counter of the link rises by 7, and gives the source's counts."""

    def counted(field, code):
        command = BUSREC, "run", "--json", "--eth=bench0", "--output", rec
        recorder = bench.start(*faulty, f"RAISE_COUNTER={field}", *command)
        recorder.wait_for_log("recording ")
        (tmp_path / "switch").touch()
        return recorder.stop(code).json["sources"]["bench0"]

    return counted


def test_a_ring_overrun_as_macb_counts_it_is_a_loss(counted):
    assert counted(RX_OVER_ERRORS, code=3)["dropped"]["driver"] == 7


@pytest.mark.parametrize(
    ("field", "words"), [(RX_CRC_ERRORS, "CRC"), (RX_LENGTH_ERRORS, "length"), (RX_DROPPED, "discarded")]
)
def test_damaged_and_discarded_frames_are_the_links_errors(counted, rec, field, words):
    counts = counted(field, code=0)

    assert (counts["link_errors"], counts["received"]) == (7, 0)
    [event] = recording.events(rec, "link_errors")
    assert (event.source, event.count, words in event.text) == ("bench0", 7, True)
    assert "link errors" in busplay("info", rec).stdout
    assert "7 link errors" in busplay("verify", rec).stdout


def test_a_real_drivers_framing_errors_are_shown(car, bench, rec):
    bench.ip("link add tunnel up type vxlan id 1 dstport 4789 nolearning")
    recorder = bench.record(rec, links=["tunnel"])
    sender = car.socket()
    ipv4 = pcap.CAR_TO_BENCH + bytes.fromhex("0800 4500 0014") + bytes(42)
    # The driver counts a framing error for a congestion mark on a packet that cannot carry one.
    for congestion in (3, 0):
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, congestion)
        sender.sendto(bytes.fromhex("08000000 00000100") + ipv4, (bench.address, 4789))
    counts = recorder.stop().json["sources"]["tunnel"]

    assert (counts["link_errors"], counts["received"], counts["written"]) == (1, 1, 1)


def test_frames_that_no_protocol_wants_are_neither_loss_nor_error(car, bench, rec):
    recorder = bench.record(rec)
    car.send([frame(n, tags="8100 0064") for n in range(100)] + frames(100))
    counts = recorder.stop().json["sources"]["bench0"]

    assert (counts["received"], counts["written"], counts.get("link_errors")) == (200, 200, None)


@pytest.mark.can("guest-ethernet")
def test_a_backlog_overflow_is_a_loss(scenario):
    counts = recording.flat(scenario.result("busrec", code=3).json["sources"]["far"])

    assert counts["driver"] > 0
    assert counts["received"] == 51
