"""The one rule for files that a command writes, and for a reader that goes away."""

import os
import shlex
import stat
from xml.etree import ElementTree

import pytest

from support import pcap, recording
from support.incidents import DRIVE
from support.pcap import frames
from support.process import Process, run
from support.programs import BUSPLAY, BUSREC, busplay, imported, tshark


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working directory, with two equal logs, a description, rules and a recording."""
    monkeypatch.chdir(tmp_path)
    log = "".join(f"({1790000000 + n / 100:.6f}) can0 100#{n:02X}00000000000000\n" for n in range(100))
    for name in ("a.log", "b.log"):
        (tmp_path / name).write_text(log)
    (tmp_path / "model").mkdir()
    (tmp_path / "model/chassis.dbc").write_bytes((DRIVE / "chassis.dbc").read_bytes())
    (tmp_path / "rules.toml").write_text("[defaults]\n")
    (tmp_path / "busrec.toml").write_text('eth = ["lo"]\n')
    imported(tmp_path / "rec", "a.log", "--describe=model")
    (tmp_path / "a.html").symlink_to("a.log")
    return tmp_path


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def problems(junit):
    suite = ElementTree.parse(junit).getroot()
    return int(suite.get("failures")) + int(suite.get("errors"))


@pytest.mark.parametrize(
    "command",
    [
        "busplay diff a.log b.log --junit a.log",
        "busplay diff a.log b.log --junit ./model/../b.log",
        "busplay diff a.log b.log --rules rules.toml --junit rules.toml",
        "busplay diff a.log b.log --describe can0=model --junit model/chassis.dbc",
        "busplay diff rec b.log --junit RECORDED",
        "busplay report a.log --output a.html",
        "busplay report b.log --golden a.log --output a.html",
        "busplay export rec --describe model --format csv --output model/chassis.dbc",
        "busrec run --config busrec.toml --output ring --metrics busrec.toml",
        "busrec run --eth lo --output rec --metrics RECORDED",
    ],
)
def test_no_output_replaces_an_input(here, command):
    program, *words = command.replace("RECORDED", str(recording.files(here / "rec")[0])).split()
    before = contents(here)

    result = run({"busplay": BUSPLAY, "busrec": BUSREC}[program], *words, code=2)

    assert "would overwrite the input" in result.error
    assert contents(here) == before


@pytest.mark.parametrize("name", ["out.pcapng", "out.mcap", "out.csv"])
def test_an_export_touches_no_other_name(here, name):
    for suffix in (".tmp", ".part"):
        (here / f"{name}{suffix}").write_text("mine")
    before = contents(here)

    busplay("export", "rec", "--output", name)

    after = contents(here)
    assert after.pop(here / name)
    assert after == before


def test_a_link_is_followed_and_a_protected_file_is_left(here):
    (here / "latest.log").symlink_to("model/target.log")
    (here / "b.log").chmod(0o444)

    busplay("export", "rec", "--output", "latest.log")

    assert (here / "latest.log").is_symlink()
    assert (here / "model/target.log").read_text() == (here / "a.log").read_text()
    assert "write-protected" in busplay("export", "rec", "--output", "b.log", code=2).error


@pytest.mark.parametrize("name", ["pipe", "pipe.pcapng"])
def test_a_fifo_gets_pcapng_and_stays(here, name):
    os.mkfifo(name)
    with Process(BUSPLAY, "export", "rec", "--output", name) as export:
        assert len(tshark(here / name, "can.id")) == 100
        export.wait()

    assert stat.S_ISFIFO(os.stat(name).st_mode)


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_stdout_gets_the_export_and_nothing_else(here, name):
    export = f"{BUSPLAY} export rec --output {name}"

    result = run("bash", "-o", "pipefail", "-c", f"{export} | tshark -r - -T fields -e can.id")

    assert result.stdout.split() == ["256"] * 100
    assert busplay("export", "rec", "--output", name, "--format=log").stdout == (here / "a.log").read_text()


@pytest.mark.parametrize("name", ["pipe.mcap", "pipe.blf"])
def test_a_format_that_must_seek_is_refused_for_a_stream(here, name):
    os.mkfifo(name)

    assert "need a file" in busplay("export", "rec", "--output", name, code=2).error
    assert stat.S_ISFIFO(os.stat(name).st_mode)


@pytest.mark.parametrize("run_is", ["absent", "an empty directory", "a log without frames", "other traffic"])
def test_the_last_green_junit_never_outlives_a_run_without_a_verdict(here, run_is):
    busplay("diff", "a.log", "b.log", "--junit=out.xml")
    busplay("report", "b.log", "--golden=a.log", "--output=out.html")
    assert problems("out.xml") == 0
    green = (here / "out.html").read_text()
    if run_is == "an empty directory":
        (here / "silent").mkdir()
    elif run_is == "a log without frames":
        (here / "silent").touch()
    elif run_is == "other traffic":
        imported(here / "silent", pcap.write(here / "in.pcap", pcap.timed(frames(1))))

    assert busplay("diff", "a.log", "silent", "--junit=out.xml", code=None).code != 0
    assert busplay("report", "silent", "--golden=a.log", "--output=out.html", code=None).code != 0

    assert problems("out.xml") > 0
    assert (here / "out.html").read_text() != green


@pytest.mark.parametrize("command", ["verify", "info", "cat", "export --output out.log"])
def test_a_reader_that_has_gone_does_not_turn_a_loss_into_a_success(here, command):
    with (here / "a.log").open("a") as log:
        log.write("(1790000002.000000) can0 garbage\n")
    gone = f"exec > >(true); wait $!; exec {shlex.quote(str(BUSPLAY))} {command} a.log"

    run("bash", "-c", gone, code=3)


def test_an_export_that_its_reader_cut_off_says_so(here):
    gone = f"exec > >(true); wait $!; exec {shlex.quote(str(BUSPLAY))} export rec --output -"

    assert "stopped before the end" in run("bash", "-c", gone, code=3).stderr
