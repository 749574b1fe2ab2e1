"""Bad input gets one line with the cause and the cure, the right exit code, and harms nothing."""

import pytest

from support import pcap
from support.programs import BIN, imported, without


@pytest.fixture
def refused(bench, tmp_path, rec):
    """Runs a command on the bench, beside a recording `rec` that must stay as it is."""
    imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(pcap.frames(3))))
    before = {file: file.read_bytes() for file in rec.iterdir()}

    def refused(command, code, prefix=()):
        program, *args = command.split()
        result = bench.run(*prefix, "env", "--chdir", tmp_path, BIN / program, *args, code=code)
        assert result.stdout == ""
        assert {file: file.read_bytes() for file in rec.iterdir()} == before
        assert bench.link_state()["stats64"]["tx"]["packets"] == 0
        return result

    return refused


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("cat rec --layer signals", "no decoded signals"),
        ("cat rec --layer messages", "no SOME/IP messages"),
        ("cat rec --layer frames", None),
        ('cat rec --filter source=="eth7"', "no source `eth7`"),
        ('cat rec --filter source=="eth0"', None),
        ("export rec --output out.pcap --filter udp.port==9", "no frame was selected"),
        ("export rec --output out.pcap", None),
        ("play rec --to eth0=bench0 --filter can", "lets no frame of eth0 through"),
    ],
)
def test_a_request_that_can_only_give_nothing_gets_a_warning(bench, tmp_path, rec, command, warning):
    imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(pcap.frames(3))))
    said = bench.run("env", "--chdir", tmp_path, BIN / "busplay", *command.split()).stderr
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("busrec run --eth bnech0 --output rec --max-bytes 1MiB", 2, "bnech0 bench0"),
        ("busrec run --output rec", 2, "--eth"),
        ("busrec run --eth bench0 --output rec --roll soon", 2, "soon 90s"),
        ("busrec run --eth bench0 --output rec --roll 0s", 2, "roll"),
        ("busrec run --eth bench0 --output rec --max-bytes 12parsecs", 2, "12parsecs MiB"),
        ("busrec run --eth bench0 --output rec --ring-bytes 1KiB", 2, "ring MiB"),
        ("busrec run --config absent.toml", 2, "absent.toml"),
        ("busrec run --eth bench0 --output in.pcap/rec", 1, "in.pcap/rec"),
        ("busrec import absent.pcap --output rec", 1, "absent.pcap"),
        ("busrec import in.pcap absent.pcap --output rec", 1, "absent.pcap"),
        ("busplay play rec", 2, "--to"),
        ("busplay play rec --to eth7=bench0", 2, "eth7 eth0"),
        ("busplay play rec --to eth0=bnech0", 2, "bnech0 bench0"),
        ("busplay play rec --to eth0=bench0 --rate 0", 2, "--rate"),
        ("busplay play rec --to eth0=bench0 --start 2ms --end 1ms", 2, "--start --end"),
        ("busplay info absent", 1, "absent"),
        ("busplay cat /etc/passwd", 1, "passwd text pcapng"),
        ("busplay export rec --output out.xyz", 2, "extension .pcapng"),
        ("busplay export rec --output out.pcapng --source eth7", 2, "eth7 eth0"),
        ("busplay export rec --output absent/out.pcapng", 1, "absent/out.pcapng"),
    ],
)
def test_a_mistake_is_named(refused, command, code, words):
    error = refused(command, code).error

    assert [word for word in words.split() if word not in error] == [], error


@pytest.mark.parametrize(
    "command", ["busrec run --eth bench0 --output rec", "busplay play rec --to eth0=bench0"]
)
def test_without_cap_net_raw_the_setcap_command_is_given(refused, command):
    result = refused(command, 1, without("net_raw"))

    assert result.stderr.splitlines() == [result.error]
    assert "setcap cap_net_raw" in result.error
    assert str(BIN / command.split()[0]) in result.error


@pytest.mark.parametrize("command", ["run --eth bench0", "import in.pcap"])
def test_an_unwritable_directory_is_refused_before_any_frame_arrives(refused, rec, command):
    rec.chmod(0o555)

    result = refused(f"busrec {command} --output {rec}", 1, without("dac_override"))

    assert result.stderr.splitlines() == [result.error]
    assert str(rec) in result.error


@pytest.mark.parametrize(
    ("content", "looks_like"),
    [(b"", "empty"), (b"Dear diary,\nno frames today.\n", "text"), (b"PK\3\4" + bytes(60), "zip")],
    ids=["empty", "text", "zip"],
)
def test_a_file_that_is_no_capture_is_described(refused, tmp_path, content, looks_like):
    (tmp_path / "odd.pcap").write_bytes(content)

    result = refused("busrec import odd.pcap --output rec", 1)

    assert result.stderr.splitlines() == [result.error]
    assert "odd.pcap" in result.error
    assert looks_like in result.error.lower()
