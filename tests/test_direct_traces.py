"""Every busplay command takes another tool's trace as it is."""

import csv
import gzip
import os

import can
import pytest

from support import pcap
from support.process import run
from support.programs import BUSPLAY, ROOT, busplay, imported

DRIVE = ROOT / "examples/drive"


@pytest.fixture
def blf(tmp_path):
    path = tmp_path / "trace.blf"
    with can.BLFWriter(path) as writer:
        for n in range(5):
            writer(
                can.Message(timestamp=1.79e9 + n, arbitration_id=0x100, is_extended_id=False, data=[n] * 8)
            )
    return path


def test_a_trace_reads_as_its_import_does(blf, rec):
    assert busplay("cat", "--json", blf).json_lines == busplay("cat", "--json", imported(rec, blf)).json_lines
    assert busplay("info", "--json", blf).json["sources"][0]["counts"]["written"] == 5
    busplay("diff", rec, blf)


def test_a_trace_goes_by_its_own_name(blf, rec, tmp_path):
    capture = pcap.write(tmp_path / "in.pcap", pcap.timed(pcap.frames(3)))
    (own,) = imported(rec, capture).iterdir()
    for inputs, names in ([blf], [blf]), ([blf, rec, capture], [own, f"{blf}, {capture}"]):
        for command in ["verify"], ["info", "--files"]:
            files = busplay(*command, "--json", *inputs).json["files"]
            assert [file["path"] for file in files] == [str(name) for name in names]
            assert str(names[-1]) in busplay(*command, *inputs).stdout


def test_an_offset_takes_a_trace_by_its_path(blf):
    assert busplay("info", "--json", blf, f"--offset={blf}=2s").json["start_ns"] == 1_790_000_002 * 10**9
    assert f"moves {blf} to before 1970" in busplay("info", blf, f"--offset={blf}=-600000h", code=2).error


@pytest.mark.parametrize("by_path", [False, True], ids=["name", "path"])
@pytest.mark.parametrize(("moved", "order"), [("a.log", [2, 1]), ("b.log", [1, 2])])
def test_an_offset_moves_one_of_two_traces(tmp_path, moved, order, by_path):
    logs = [tmp_path / "a.log", tmp_path / "b.log"]
    for identifier, log in enumerate(logs, 1):
        log.write_text(f"(1790000000.000000) can0 00{identifier}#00\n")

    lines = busplay(
        "cat", "--json", *logs, f"--offset={tmp_path / moved if by_path else moved}=5s"
    ).json_lines

    assert [line["id"] for line in lines] == order
    assert [line["time_ns"] // 10**9 for line in lines] == [1_790_000_000, 1_790_000_005]


def test_a_description_gives_a_trace_its_signals(blf, tmp_path):
    busplay("export", blf, "--describe", DRIVE / "chassis.dbc", "--output", tmp_path / "out.csv")
    speeds = [float(row["Speed"]) for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())]
    assert speeds == pytest.approx([n * 257 / 100 for n in range(5)])


def test_a_capture_plays_without_an_import(hosts, tmp_path):
    frames = [pcap.frame(n) for n in range(20)]
    with hosts.tcpdump() as seen:
        hosts.car.play(pcap.write(tmp_path / "in.pcap", pcap.timed(frames)))
    assert [packet.data for packet in seen] == frames


def test_a_skipped_line_gives_exit_code_3_and_nothing_is_left_behind(tmp_path):
    lines = gzip.decompress((DRIVE / "chassis.log.gz").read_bytes()).splitlines(keepends=True)
    (tmp_path / "bad.log").write_bytes(b"".join([*lines[:3], b"(1790000000.1) can0 1g0#00\n", *lines[3:6]]))
    (tmp_path / "tmp").mkdir()
    result = run("env", f"TMPDIR={tmp_path / 'tmp'}", BUSPLAY, "cat", tmp_path / "bad.log", code=3)
    assert (len(result.stdout.splitlines()), "line 4" in result.stderr) == (7, True)
    assert os.listdir(tmp_path / "tmp") == []
