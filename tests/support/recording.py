"""Read recordings with the Python `mcap` packages and `rosbags`, which share no code with Busreel."""

import json
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcap.exceptions import EndOfFile, InvalidMagic
from mcap.reader import make_reader
from mcap.records import Message as Record
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader

from support.pcap import Packet
from support.programs import ROOT

RECEIVED, SENT = 1, 2
SD_TOPIC = "/someip/sffff/m8100"


@dataclass(frozen=True)
class Message:
    topic: str
    type: str
    time_ns: int
    sequence: int
    value: Any


def files(recording: Path) -> list[Path]:
    """The finished files in order. Here and below, a recording is a directory or one file."""
    return [recording] if recording.is_file() else sorted(recording.rglob("*.mcap"))


def sequence_of(file: Path) -> int:
    return int(file.name.split("_")[0])


def messages(recording: Path, topic_end: str = "") -> list[Message]:
    """The messages of the topics that end as given, in the order they were written."""
    found: list[Message] = []
    for path in files(recording):
        with path.open("rb") as file:
            reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
            for schema, channel, record, value in reader.iter_decoded_messages(log_time_order=False):
                assert schema is not None
                if channel.topic.endswith(topic_end):
                    found.append(Message(channel.topic, schema.name, record.log_time, record.sequence, value))
    return found


def read_with_rosbags(file: Path, topic_end: str) -> list[Any]:
    with AnyReader([file]) as reader:
        messages = [
            (channel, raw) for channel, _, raw in reader.messages() if channel.topic.endswith(topic_end)
        ]
        return [reader.deserialize(raw, channel.msgtype) for channel, raw in messages]


def packets(recording: Path, source: str = "") -> list[Packet]:
    return [Packet(m.time_ns, bytes(m.value.data)) for m in messages(recording, f"{source}/frames")]


def frames(recording: Path, source: str = "") -> list[bytes]:
    return [packet.data for packet in packets(recording, source)]


def someip_data(recording: Path) -> list[Message]:
    """The SOME/IP messages other than Service Discovery."""
    return [m for m in messages(recording) if "/someip/" in m.topic and not m.topic.endswith(SD_TOPIC)]


def events(recording: Path, kind: str) -> list[Any]:
    return [message.value for message in messages(recording, "/events") if message.value.kind == kind]


def metadata(path: Path, name: str) -> dict[str, str]:
    with path.open("rb") as file:
        records = [record for record in make_reader(file).iter_metadata() if record.name == name]
    return {key: value for record in records for key, value in record.metadata.items()}


def flat(counts: Mapping[str, Any]) -> dict[str, int]:
    """One source's counts, with the drops of each stage beside the rest, checked to add up."""
    parts = {"filtered": counts["filtered"], "written": counts["written"], **counts["dropped"]}
    assert counts["received"] == sum(parts.values()), f"the counts do not add up: {counts}"
    return {"received": counts["received"], **parts}


def counts(recording: Path, source: str) -> dict[str, int]:
    """The `flat` counts that the files hold for a source, summed."""
    stored = [metadata(path, "busreel.counts").get(source) for path in files(recording)]
    per_file = [flat(json.loads(text)) for text in stored if text]
    return {key: sum(file[key] for file in per_file) for key in per_file[0]}


def faults(recording: Path) -> dict[str, int]:
    """How many SOME/IP messages the files count as malformed and as incomplete, where any."""
    stored = [text for path in files(recording) for text in metadata(path, "busreel.counts").values()]
    sums = {key: sum(json.loads(text)[key] for text in stored) for key in ("malformed", "incomplete")}
    return {key: count for key, count in sums.items() if count}


def add_marks(recording: Path, *marks: tuple[int, str], kind: str = "mark") -> Path:
    """Adds a file from another writer, with an event for each time and name."""
    definition = (ROOT / "common/store/msg/Event.msg").read_bytes()
    with (recording / f"{kind}s.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start("ros2")
        writer.add_metadata("busreel", metadata(files(recording)[0], "busreel") | {"host": f"{kind}s"})
        schema = writer.register_schema("busreel_msgs/msg/Event", "ros2msg", definition)
        channel = writer.register_channel("/events", "cdr", schema)
        for time_ns, name in marks:
            body = bytes(8)
            for text in (kind.encode(), b"", b"", name.encode()):
                body += bytes(-len(body) % 4) + struct.pack("<I", len(text) + 1) + text + b"\0"
            writer.add_message(channel, time_ns, b"\0\1\0\0" + body, time_ns)
        writer.finish()  # type: ignore[no-untyped-call]
    return recording


def holds(recording: Path, data: bytes) -> bool:
    """Whether a message with these bytes has reached the disk, while the recorder may be at work."""
    for path in sorted(recording.glob("*.mcap*"), reverse=True):
        unfinished = suppress(FileNotFoundError, EndOfFile, InvalidMagic, struct.error, RuntimeError)
        with unfinished, path.open("rb") as file:
            if any(
                isinstance(record, Record) and data in record.data for record in StreamReader(file).records
            ):
                return True
    return False
