// Usage: read.mjs PACKAGES FILE [streaming]. Prints each message of an MCAP file as one JSON line,
// by one of Foxglove's two readers. PACKAGES is the directory in which package.json was installed.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

const [packages, path, mode = "indexed"] = process.argv.slice(2);
const require = createRequire(join(packages, "package.json"));
const { McapIndexedReader, McapStreamReader } = require("@mcap/core");
const { parse } = require("@foxglove/rosmsg");
const { MessageReader } = require("@foxglove/rosmsg2-serialization");
const lz4 = require("lz4js");
const zstd = require("fzstd");

const bytes = new Uint8Array(readFileSync(path));
const decompressHandlers = {
  lz4: (data, size) => Uint8Array.from(lz4.decompress(data, Number(size))),
  zstd: (data) => zstd.decompress(data),
};

async function* indexed() {
  const readable = {
    size: async () => BigInt(bytes.length),
    read: async (offset, size) => bytes.slice(Number(offset), Number(offset + size)),
  };
  const file = await McapIndexedReader.Initialize({ readable, decompressHandlers });
  yield* file.schemasById.values();
  yield* file.channelsById.values();
  yield* file.readMessages({ validateCrcs: true });
}

function* streaming() {
  const file = new McapStreamReader({ decompressHandlers, validateCrcs: true });
  file.append(bytes);
  for (let record; (record = file.nextRecord()); ) yield record;
}

// JSON.stringify has no form for 64-bit integers, and makes objects of typed arrays.
function json(value) {
  if (typeof value === "bigint") return value.toString();
  if (typeof value !== "object") return JSON.stringify(value);
  if (Symbol.iterator in value) return `[${Array.from(value, json)}]`;
  return `{${Object.entries(value).map(([key, item]) => `"${key}":${json(item)}`)}}`;
}

const readers = new Map();
const channels = new Map();
for await (const record of { indexed, streaming }[mode]()) {
  if (record.type === "Schema") {
    readers.set(record.id, new MessageReader(parse(new TextDecoder().decode(record.data), { ros2: true })));
  } else if (record.type === "Channel") {
    channels.set(record.id, record);
  } else if (record.type === "Message") {
    const { topic, schemaId } = channels.get(record.channelId);
    console.log(json([topic, readers.get(schemaId).readMessage(record.data)]));
  }
}
