"""What an Ethernet tap sees."""

import signal
import sys

import pytest

from support import pcap, recording
from support.pcap import frame, frames


def test_vlan_tags_are_restored_with_vlan_zero_priorities_and_double_tags(car, bench, rec):
    tags = [
        "8100 0064",
        "8100 0000",
        "8100 e000",
        "8100 bfff",
        "88a8 00c8 8100 0064",
        "8100 0001 8100 0002",
        "",
    ]
    sent = [frame(n, 80, tag) for n, tag in enumerate(tags)]
    recorder = bench.record(rec)
    car.send(sent)
    recorder.stop()

    values = [message.value for message in recording.messages(rec, "/bench0/frames")]
    assert [(bytes(value.data), value.wire_length) for value in values] == [(data, 80) for data in sent]


def test_jumbo_frames_and_runts_are_recorded_whole(hosts, rec):
    hosts.set_mtu(9000)
    sent = [frame(0, 9014), frame(1, 18), frame(2, 9018, "8100 0064"), frame(3, 1515)]
    recorder = hosts.bench.record(rec)
    hosts.car.send(sent)
    recorder.stop()

    assert recording.frames(rec) == sent


def test_a_frame_merged_by_offload_is_kept_whole_and_the_cure_is_given(car, bench, rec):
    udp_segment = 103
    send_five_segments_as_one = (
        "from socket import *; udp = socket(type=SOCK_DGRAM);"
        f"udp.setsockopt(SOL_UDP, {udp_segment}, 1000); udp.sendto(bytes(5000), ('10.77.0.2', 9))"
    )
    bench.mute()
    recorder = bench.record(rec)
    car.run(sys.executable, "-c", send_five_segments_as_one)
    recorder.wait_until(lambda: "ethtool -K bench0" in recorder.log, "a warning")
    recorder.stop()

    assert [len(data) for data in recording.frames(rec)] == [5042]


def test_loopback_frames_appear_once(bench, rec):
    recorder = bench.record(rec, links=["lo"])
    bench.send(frames(20), link="lo")
    summary = recorder.stop().json

    assert sorted(recording.frames(rec, "lo")) == frames(20)
    assert summary["sources"]["lo"]["received"] == 20


def test_both_directions_are_recorded_and_told_apart(car, bench, rec):
    recorder = bench.record(rec)
    car.send([frame(0)])
    bench.send([frame(1)])
    recorder.stop()

    directions = {bytes(m.value.data): m.value.direction for m in recording.messages(rec, "/frames")}
    assert directions == {frame(0): recording.RECEIVED, frame(1): recording.SENT}


def test_the_link_is_promiscuous_just_while_it_is_tapped(car, bench, rec):
    for_another_host = frame(0, addresses=bytes.fromhex("020000000099 020000000001"))
    recorder = bench.record(rec)
    assert bench.link_state()["promiscuity"] == 1
    car.send([for_another_host])
    recorder.stop()

    assert bench.link_state()["promiscuity"] == 0
    assert recording.frames(rec) == [for_another_host]


def test_a_tap_never_transmits(car, bench, rec):
    recorder = bench.record(rec)
    car.send(frames(50))
    recorder.stop()

    counters = bench.link_state()["stats64"]
    assert (counters["rx"]["packets"], counters["tx"]["packets"]) == (50, 0)


def test_times_are_the_kernels_even_when_the_recorder_runs_late(hosts, rec):
    recorder = hosts.bench.record(rec)
    with hosts.tcpdump() as seen:
        recorder.freeze()
        hosts.car.send(frames(20), per_second=500)
    recorder.thaw()
    recorder.stop()

    # Both taps are handed the same buffer, with the same stamp.
    assert recording.packets(rec)[:20] == seen


def test_each_source_gets_a_topic_with_a_name_valid_in_ros(car, bench, rec):
    bench.ip("link add eth0.100 up type veth peer name far-end")
    bench.ip("link set far-end up")
    bench.wait_for_link("far-end")
    recorder = bench.record(rec, links=["bench0", "eth0.100"])
    car.send([frame(0)])
    bench.send([frame(1)], link="far-end")
    recorder.stop()

    topics = {m.topic: bytes(m.value.data) for m in recording.messages(rec, "/frames")}
    assert topics == {"/bench0/frames": frame(0), "/eth0_100/frames": frame(1)}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=lambda how: how.name)
def test_a_signal_finishes_the_file_with_everything_received(car, bench, rec, how):
    recorder = bench.record(rec)
    car.send(frames(500))
    summary = recorder.stop(how=how).json

    [file] = rec.iterdir()
    assert file.suffix == ".mcap"
    assert [pcap.number_of(data) for data in recording.frames(file)] == list(range(500))
    assert (summary["files"], summary["bytes"]) == (1, file.stat().st_size)
