"""Exports, as tshark and can-utils read them."""

import pytest

from support import pcap, recording
from support.pcap import MS, frame
from support.process import run
from support.programs import busplay, imported, tshark

PACKETS = pcap.timed([frame(n, 61 + n, f"8100 {n + 1:04x}") for n in range(10)], MS + 1)
LOG = """\
(1790000000.020000) can0 123#DEADBEEF
(1790000000.021000) can0 1ABCDEF0#01
(1790000000.022000) can0 321#R
(1790000000.023000) can0 456##1000102030405060708090A0B
"""
CAN_IDS_AND_LENGTHS = [[str(0x123), "4"], [str(0x1ABCDEF0), "1"], [str(0x321), "0"], [str(0x456), "12"]]


@pytest.fixture
def export(tmp_path, rec):
    """Exports a recording of both buses."""
    (log := tmp_path / "in.log").write_text(LOG)
    imported(rec, pcap.write(tmp_path / "in.pcap", PACKETS), log, "--roll", "10ms")

    def export(name, *flags):
        busplay("export", rec, "--output", tmp_path / name, *flags)
        return tmp_path / name

    return export


def test_pcapng_holds_both_buses_with_their_names_and_nanoseconds(export):
    rows = tshark(
        export("out.pcapng"), "frame.interface_name", "frame.time_epoch", "vlan.id", "can.id", "can.len"
    )

    assert [row[0] for row in rows] == ["eth0"] * 10 + ["can0"] * 4
    assert [(int(row[1].replace(".", "")), int(row[2])) for row in rows[:10]] == [
        (packet.time_ns, vlan) for vlan, packet in enumerate(PACKETS, 1)
    ]
    assert [row[3:] for row in rows[10:]] == CAN_IDS_AND_LENGTHS


def test_pcapng_imports_back_to_the_same_recording(export, rec, tmp_path):
    again = imported(tmp_path / "again", export("out.pcapng"))

    assert busplay("cat", "--json", again).json_lines == busplay("cat", "--json", rec).json_lines
    assert recording.packets(again, "eth0") == PACKETS


def test_pcap_holds_the_chosen_ethernet_source_and_span(export, tmp_path):
    exported = export("out.pcap", "--source", "eth0", "--start", "2ms", "--end", "7ms")
    run("editcap", "-F", "nsecpcap", exported, tmp_path / "copy.pcap")

    assert pcap.read(tmp_path / "copy.pcap") == PACKETS[2:7]


def test_pcap_holds_the_chosen_can_source(export):
    assert tshark(export("out.pcap", "--source", "can0"), "can.id", "can.len") == CAN_IDS_AND_LENGTHS


@pytest.mark.usefixtures("export")
def test_pcap_cannot_hold_both_buses_and_says_how_to_choose(rec, tmp_path):
    result = busplay("export", rec, "--output", tmp_path / "out.pcap", code=2)

    assert "--source" in result.error
    assert not (tmp_path / "out.pcap").exists()


def test_a_candump_log_holds_the_can_sources_and_can_utils_read_it(export):
    log = export("out.log")

    assert log.read_text() == LOG
    converted = run("log2asc", "-I", log, "can0").stdout
    assert [word for word in ("DE AD BE EF", "1ABCDEF0x", "321", "09 0A 0B") if word not in converted] == []
