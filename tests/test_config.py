"""The configuration file, and `busrec check`."""

import pytest

from support import recording
from support.pcap import frames
from support.programs import BUSREC, ROOT, without


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "busrec.toml"
    path.write_text('eth = ["bench0"]\noutput = "rec"\nhost = "from-file"\n')
    return path


def findings(result):
    return {check["subject"]: check["ok"] for check in result.json["checks"]}


@pytest.mark.parametrize("example", sorted(ROOT.glob("config/*.toml")), ids=lambda path: path.name)
def test_every_example_is_valid(bench, rec, example):
    # The bench lacks the examples' interfaces, which is a finding of its own.
    result = bench.run(BUSREC, "check", "--json", "--config", example, "--output", rec, code=None)

    assert findings(result)["configuration"]


def test_a_flag_overrides_the_file_and_the_rest_of_the_file_holds(car, bench, config, rec):
    recorder = bench.start(BUSREC, "run", "--config", config, "--host", "from-flag")
    recorder.wait_for_log("recording ")
    car.send(frames(3))
    recorder.stop()

    [file] = recording.files(rec)
    assert recording.frames(file, "bench0") == frames(3)
    assert recording.metadata(file, "busreel")["host"] == "from-flag"


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("line", "words"),
    [('max_byte = "1GiB"', ["max_byte`", "max_bytes"]), ('roll = "soon"', ["soon"]), ("roll = ", ["4"])],
    ids=["unknown-key", "bad-value", "bad-syntax"],
)
def test_a_mistake_in_the_file_is_named(bench, config, command, line, words):
    config.write_text(config.read_text() + line)

    error = bench.run(BUSREC, command, "--config", config, code=2).error

    assert [word for word in ["busrec.toml", *words] if word not in error] == [], error


def test_check_passes_a_good_setup_and_records_nothing(bench, config, rec):
    assert all(findings(bench.run(BUSREC, "check", "--json", "--config", config)).values())
    assert list(rec.glob("*")) == []


def test_check_finds_a_missing_interface(bench, config):
    result = bench.run(BUSREC, "check", "--json", "--config", config, "--eth", "absent0", code=2)

    assert findings(result)["absent0"] is False


def test_check_finds_a_missing_capability(bench, config):
    result = bench.run(*without("net_raw"), BUSREC, "check", "--config", config, code=1)

    assert "setcap" in result.error


def test_check_finds_an_unwritable_directory(bench, config, rec):
    rec.mkdir(mode=0o555)

    result = bench.run(*without("dac_override"), BUSREC, "check", "--json", "--config", config, code=1)

    assert findings(result)["output"] is False
