"""The main job: what goes into the recorder comes out of the player."""

import shutil

from support import pcap, recording
from support.process import run
from support.programs import BIN, ROOT, make_drive

TAGS = ["", "8100 0064", "8100 0000", "8100 e000", "88a8 00c8 8100 a064"]


def test_tcpreplay_to_busrec_to_busplay_to_tcpdump_keeps_every_frame_over_several_rolls(hosts, rec, tmp_path):
    drive = [packet.data for packet in pcap.read(make_drive(tmp_path / "drive.pcap", 1200, "small"))]
    hosts.bench.mute()
    recorder = hosts.bench.record(rec, "--roll", "100ms")
    sent = []
    for part in range(4):
        burst = drive[part::4] + [pcap.frame(n, 64 + n * 14, TAGS[n % 5]) for n in range(part, 100, 4)]
        hosts.car.send(burst)
        sent += burst
        recorder.wait_until(lambda part=part: len(recording.files(rec)) > part, "a roll")
    recorder.stop()

    with hosts.tcpdump() as seen:
        report = hosts.car.play(rec, "--rate", "max", source="bench0").json

    assert [packet.data for packet in seen] == sent
    assert (report["sent"], report["failed"]) == (len(sent), 0)


def test_the_demo_records_both_buses_and_says_what_to_type_next(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    # The programs are built already; tests/install-check tries the demo's own build.
    (tmp_path / "cargo").symlink_to("/bin/true")
    (tmp_path / "target").mkdir()
    (tmp_path / "target/release").symlink_to(BIN)

    for _ in ("first time", "again"):
        shown = run("env", "-i", f"PATH={tmp_path}:/usr/bin:/bin", "examples/demo", cwd=tmp_path).stdout

    types = {message.type for message in recording.messages(tmp_path / "demo-recording", "/frames")}
    assert types == {"busreel_msgs/msg/EthernetFrame", "busreel_msgs/msg/CanFrame"}
    assert "busplay" in shown
