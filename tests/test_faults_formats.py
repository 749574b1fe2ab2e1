"""Every build reads the recordings in tests/formats whole. The files never change."""

import hashlib
import json

import pytest

from support import recording
from support.foreign import rewrite
from support.programs import ROOT, busplay, busrec, imported

V1 = ROOT / "tests/formats/v1"
EXPECTED = json.loads((V1 / "expected.json").read_text())
LAYERS = [f"--layer={layer}" for layer in ("frames", "messages", "signals", "state", "events")]


def digests(rec, topics):
    """Only the keys that each topic had are compared, since later builds may print more."""
    lines = busplay("cat", "--json", *LAYERS, rec).json_lines
    found = {}
    for topic in {line["topic"] for line in lines}:
        keys = topics[topic]["keys"]
        rows = [[line.get(key) for key in keys.split()] for line in lines if line["topic"] == topic]
        digest = hashlib.sha256(json.dumps(rows, sort_keys=True).encode()).hexdigest()
        found[topic] = {"count": len(rows), "keys": keys, "sha256": digest}
    return found


def test_format_version_1_is_read_whole():
    info = busplay("info", "--json", V1).json
    counts = {source["name"]: source["counts"] for source in info["sources"]}

    assert digests(V1, EXPECTED["topics"]) == EXPECTED["topics"]
    assert len(recording.messages(V1)) == sum(topic["count"] for topic in EXPECTED["topics"].values())
    assert {each["name"]: each["bytes"] for each in info["attachments"]} == EXPECTED["attachments"]
    assert {name: each["written"] for name, each in counts.items()} == EXPECTED["written"]
    busplay("verify", V1)


def test_format_version_1_is_imported(rec):
    imported(rec, V1)
    assert busplay("cat", "--json", "--layer=frames", rec).stdout == (
        busplay("cat", "--json", "--layer=frames", V1).stdout
    )


@pytest.mark.parametrize("command", ["info", "cat", "verify", "import"])
def test_a_newer_format_is_refused_with_the_cure(tmp_path, rec, command):
    def from_the_future(entries):
        return entries | {"format_version": "999"} if "format_version" in entries else entries

    newer = rewrite(recording.files(V1)[:1], tmp_path / "newer.mcap", from_the_future)
    if command == "import":
        result = busrec(command, newer, "--output", rec, code=1)
    else:
        result = busplay(command, newer, code=1)

    assert "newer.mcap has format version 999" in result.error
    assert "use a newer one" in result.error


def test_a_value_that_was_scaled_in_binary_reads_as_its_decimal():
    stored = [message.value.speed for message in recording.messages(V1, "/can0/signals/Chassis")]
    printed = busplay("cat", "--json", "--topic=/can0/signals/Chassis", V1).json_lines

    assert 3.0300000000000002 in stored
    assert [line["values"]["Speed"] for line in printed] == [round(speed, 2) for speed in stored]
