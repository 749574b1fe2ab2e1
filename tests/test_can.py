"""SocketCAN, against can-utils. Each test judges the files that its scenario in tests/can left."""

import pytest

from support import recording
from support.can import candump_frames
from support.programs import busplay

ERROR_FRAME = "20000004#0004000000000000"


def numbered(numbers):
    return [number.to_bytes(4) for number in numbers]


@pytest.mark.can("every-kind")
def test_cansend_to_busrec_to_busplay_to_candump_keeps_all_but_error_frames(scenario):
    sent = scenario.frames("sent.log")
    report = scenario.result("play").json

    assert len(sent) == 11
    assert len(recording.files(scenario / "rec")) > 1
    assert scenario.frames("played.log") == [frame for frame in sent if frame != ERROR_FRAME]
    assert (report["sent"], report["failed"], report["error_frames"]) == (10, 0, 1)


@pytest.mark.can("every-kind")
def test_classic_extended_remote_error_and_fd_frames_keep_their_fields(scenario):
    def fields(value):
        flags = [
            f for f in ("is_extended", "is_remote", "is_error", "is_fd", "brs", "esi") if getattr(value, f)
        ]
        return value.id, " ".join(flags), value.dlc, bytes(value.data).hex()

    scenario.result("busrec")
    assert [fields(message.value) for message in recording.messages(scenario / "rec", "/vcan0/frames")] == [
        (0x123, "", 4, "deadbeef"),
        (0, "", 0, ""),
        (0x1FFFFFFF, "is_extended", 8, "0102030405060708"),
        (0x123, "is_extended", 1, "01"),
        (0x321, "is_remote", 0, ""),
        (0x321, "is_remote", 5, ""),
        (0x12345678, "is_extended is_remote", 0, ""),
        (4, "is_error", 8, "0004000000000000"),
        (0x456, "is_fd", 1, "aa"),
        (0x456, "is_fd brs", 9, "000102030405060708090a0b"),
        (0x1ABCDEF0, "is_extended is_fd brs esi", 15, "5a" * 64),
    ]


@pytest.mark.can("every-kind")
def test_an_exported_log_has_the_frames_and_kernel_times_that_candump_saw(scenario, tmp_path):
    def microseconds(log):
        return [int(line.split()[0].strip("()").replace(".", "")) for line in log.read_text().splitlines()]

    busplay("export", scenario / "rec", "--output", log := tmp_path / "out.log")

    assert candump_frames(log) == scenario.frames("sent.log")
    assert microseconds(log) == microseconds(scenario / "sent.log")


@pytest.mark.can("fd-on-classic")
def test_an_fd_frame_for_a_classic_link_is_an_error_and_is_not_sent_as_classic(scenario):
    error = scenario.result("play", code=1).error

    assert "FD" in error
    assert "can0" in error
    assert scenario.frames("played.log") == [], "it is refused before the classic frames ahead of it"
    assert scenario.result("classic-part").json["sent"] == 20


@pytest.mark.can("short-queue")
def test_a_burst_passes_a_ten_frame_send_queue_whole_and_in_order(scenario):
    assert scenario.result("queue").json[0]["drops"] > 0, "the queue never filled"
    assert scenario.result("play").json["sent"] == 300
    assert scenario.frames("played.log") == scenario.frames("burst.log")
    scenario.result("busrec")
    assert recording.frames(scenario / "rec", "can1")[:-1] == numbered(range(300))


@pytest.mark.can("stuck-queue")
def test_frames_that_a_stuck_queue_refuses_are_given_up_and_counted(scenario):
    report = scenario.result("play", code=3).json

    assert report["failed"] > 0
    assert report["sent"] + report["failed"] == 100
    assert report["sent"] == scenario.result("queue").json[0]["packets"], "those still queued have not left"


@pytest.mark.can("several-buses")
def test_canplayer_plays_an_export_into_a_recorder_of_two_buses_and_ethernet(scenario):
    scenario.result("busrec")

    assert recording.frames(scenario / "rec", "vcan0") == numbered(range(0, 40, 2))
    assert recording.frames(scenario / "rec", "vcan1") == numbered(range(1, 40, 2))
    assert recording.frames(scenario / "rec", "lo")[0].endswith(b"hello\n")


@pytest.mark.can("overflow")
def test_frames_that_overflow_the_socket_are_counted(scenario):
    counts = recording.flat(scenario.result("busrec", code=3).json["sources"]["vcan0"])

    assert counts["received"] == 40_001
    assert counts["socket"] > 0
    assert recording.counts(scenario / "rec", "vcan0") == counts


@pytest.mark.can("link-down")
def test_capture_goes_on_after_the_bus_was_down(scenario):
    scenario.result("busrec")

    assert recording.frames(scenario / "rec") == [b"\1", b"\2"]
    assert [event.source for event in recording.events(scenario / "rec", "link_down")] == ["vcan0"]


@pytest.mark.can("wrong-bus")
def test_an_interface_of_the_wrong_bus_is_named(scenario):
    assert "vcan0" in scenario.result("can-as-eth", code=2).error
    assert "CAN" in scenario.result("eth-as-can", code=2).error
    assert "CAN" in scenario.result("can-to-eth", code=2).error
