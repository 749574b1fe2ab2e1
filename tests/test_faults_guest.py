"""Faults that need CAN buses, or a kernel whose clock may be set. See tests/can."""

from itertools import pairwise

import pytest

from support import recording
from support.incidents import complete
from support.pcap import MS, SECOND
from support.programs import busplay

YEAR_2020 = 1_577_836_800 * SECOND


def ids(rec, source):
    return [message.value.id for message in recording.messages(rec, f"/{source}/frames")]


def link_events(rec, source):
    events = [message.value for message in recording.messages(rec, "/events")]
    return [event.kind for event in events if event.source == source and event.kind.startswith("link")]


@pytest.mark.can("flood")
def test_can_loses_nothing_to_an_ethernet_flood(scenario):
    sources = scenario.result("busrec", code=3).json["sources"]
    lines = busplay("cat", "--json", "--topic=/vcan0/frames", scenario / "rec", code=None).json_lines

    assert [int.from_bytes(bytes.fromhex(line["data"]), "little") for line in lines] == list(range(1000))
    assert recording.flat(sources["lo"])["received"] == 30_000 > sources["lo"]["written"]


@pytest.mark.can("guest-bus-off")
def test_bus_off_is_recorded_and_capture_goes_on_after_the_restart(scenario):
    scenario.result("busrec")
    rec = scenario / "rec"
    frames = [message.value for message in recording.messages(rec, "/can2/frames")]

    assert [(frame.id, frame.is_error) for frame in frames] == [(1, False), (0x40, True), (2, False)]
    assert recording.events(rec, "link_down")[0].text == "bus-off"
    assert link_events(rec, "can2")[-1] == "link_up"
    assert ids(rec, "vcan0") == [3]


@pytest.mark.can("replugged")
def test_a_can_interface_that_is_absent_deleted_and_made_anew_is_attached_each_time(scenario):
    scenario.result("busrec")

    assert ids(scenario / "rec", "late0") == [0x101, 0x102]
    assert ids(scenario / "rec", "vcan0") == [1, 2]
    assert link_events(scenario / "rec", "late0").count("link_up") == 2


def dated(rec):
    """Each frame as cansend takes it, with the time that busplay gives it."""
    lines = busplay("cat", "--json", "--layer=frames", rec).json_lines
    return [(f"{line['id']:03X}#{line['data'].upper()}", line["time_ns"]) for line in lines]


def candump_times(log):
    return [int(line.split()[0].strip("()").replace(".", "")) * 1000 for line in log.read_text().splitlines()]


@pytest.mark.can("guest-clock")
def test_a_clock_step_is_an_event_and_makes_no_burst_of_files(scenario):
    scenario.result("busrec")
    times = [time_ns for _, time_ns in dated(scenario / "rec")]

    assert len(recording.events(scenario / "rec", "clock_step")) == 2
    assert len(recording.files(scenario / "rec")) <= (times[-1] - times[0]) / SECOND + 5


@pytest.mark.can("guest-clock")
def test_frames_from_before_a_clock_step_are_dated_by_the_last_clock(scenario):
    frames, times = zip(*dated(scenario / "rec"), strict=True)
    kernels = candump_times(scenario / "sent.log")
    errors = [ours - theirs for ours, theirs in zip(times, kernels, strict=True)]

    assert list(frames) == scenario.frames("sent.log")
    assert kernels[0] < YEAR_2020 < times[0]
    assert abs(errors[-1]) < MS
    # Only at the two steps does a gap differ from the kernel's, and there it is no longer a step.
    assert sum(abs(b - a) > 5 * MS for a, b in pairwise(errors)) == 2
    assert all(0 <= b - a < 60 * SECOND for a, b in pairwise(times))


@pytest.mark.can("guest-clock")
def test_eviction_takes_the_oldest_across_clock_steps(scenario):
    left, sent = [frame for frame, _ in dated(scenario / "small")], scenario.frames("sent.log")

    assert 0 < len(left) < len(sent)
    assert left == sent[-len(left) :]


@pytest.mark.can("guest-clock")
def test_an_incident_holds_its_whole_window_across_a_clock_step(scenario):
    everything = dated(scenario / "rec")
    bangs = [time_ns for frame, time_ns in everything if frame.startswith("666#")]

    assert len(bangs) == 2
    for bang, incident in zip(bangs, complete(scenario / "incidents"), strict=True):
        window = [frame for frame, time_ns in everything if bang - SECOND <= time_ns < bang + SECOND]
        assert [frame for frame, _ in dated(incident)] == window


@pytest.mark.can("guest-clock")
def test_replay_keeps_the_true_order_and_pace_across_clock_steps(scenario):
    scenario.result("play")
    times, played = (
        [time_ns for _, time_ns in dated(scenario / "rec")],
        candump_times(scenario / "played.log"),
    )

    assert scenario.frames("played.log") == scenario.frames("sent.log")
    # At twice the rate. No frame is early, beyond what a late first frame makes it seem.
    assert all(at - played[0] > (due - times[0]) / 2 - SECOND for at, due in zip(played, times, strict=True))
