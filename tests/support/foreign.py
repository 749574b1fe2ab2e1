"""Write a recording's file again with the Python `mcap` writer, as other tools do."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcap.reader import make_reader
from mcap.writer import Writer


def rewrite(
    inputs: list[Path],
    output: Path,
    edit: Callable[[dict[str, str]], dict[str, str] | None] = dict,
    **style: Any,
) -> Path:
    """Merges files under other channel ids. `edit` changes a metadata record, or drops it with None."""
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("wb") as out:
        writer = Writer(out, **{"chunk_size": 1000, **style})
        writer.start("ros2")
        writer.register_channel("/unused", "json", writer.register_schema("unused", "jsonschema", b"{}"))
        for path in inputs:
            with path.open("rb") as file:
                reader = make_reader(file)
                for record in reader.iter_metadata():
                    if (entries := edit(record.metadata)) is not None:
                        writer.add_metadata(record.name, entries)
                channels: dict[int, int] = {}
                for schema, channel, m in reader.iter_messages(log_time_order=False):
                    assert schema is not None
                    if channel.id not in channels:
                        schema_id = writer.register_schema(schema.name, schema.encoding, schema.data)
                        channels[channel.id] = writer.register_channel(channel.topic, "cdr", schema_id)
                    writer.add_message(channels[channel.id], m.log_time, m.data, m.publish_time, m.sequence)
        writer.finish()  # type: ignore[no-untyped-call]
    return output
