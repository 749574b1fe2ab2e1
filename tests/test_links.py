"""Links that come and go."""

from support import recording
from support.pcap import frame


def wait_for_event(recorder, rec, kind, count=1):
    recorder.wait_until(lambda: len(recording.events(rec, kind)) >= count, kind)


def add_late_link(bench):
    bench.ip("link add late0 type veth peer name late1")
    bench.ip("link set late1 up")
    bench.ip("link set late0 up")
    bench.wait_for_link("late1")


def test_capture_goes_on_after_a_link_was_down_and_other_sources_never_stop(car, bench, rec):
    recorder = bench.record(rec, "--roll", "100ms", links=["bench0", "lo"])
    car.send([frame(0)])
    bench.ip("link set bench0 down")
    wait_for_event(recorder, rec, "link_down")
    bench.send([frame(1)], link="lo")
    bench.ip("link set bench0 up")
    wait_for_event(recorder, rec, "link_up")
    car.wait_for_link()
    car.send([frame(2)])
    recorder.stop()

    assert recording.frames(rec, "bench0") == [frame(0), frame(2)]
    assert recording.frames(rec, "lo") == [frame(1)]
    assert {event.source for event in recording.events(rec, "link_down")} == {"bench0"}


def test_an_absent_interface_beside_a_present_one_is_a_warning_and_attaches_later(bench, rec):
    recorder = bench.record(rec, "--roll", "100ms", links=["bench0", "late0"])
    assert any(line.startswith("warning") and "late0" in line for line in recorder.log.splitlines())
    add_late_link(bench)
    wait_for_event(recorder, rec, "link_up")
    bench.send([frame(0)], link="late1")
    recorder.stop()

    assert recording.frames(rec, "late0") == [frame(0)]


def test_an_interface_that_never_appears_is_named_as_the_reason_for_exit_code_3(bench, rec):
    result = bench.record(rec, links=["bench0", "late0"]).stop(code=3)
    assert "late0 never appeared" in result.stderr.splitlines()[-1]


def test_an_awaited_interface_is_recorded_each_time_it_appears(bench, rec):
    recorder = bench.record(rec, "--roll", "100ms", "--wait-for-interfaces", links=["late0"])
    for life in (1, 2):
        add_late_link(bench)
        wait_for_event(recorder, rec, "link_up", life)
        downs = len(recording.events(rec, "link_down"))
        bench.send([frame(life)], link="late1")
        bench.ip("link delete late0")
        wait_for_event(recorder, rec, "link_down", downs + 1)
    recorder.stop()

    assert recording.frames(rec) == [frame(1), frame(2)]
