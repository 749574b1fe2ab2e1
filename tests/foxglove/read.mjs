// Usage: read.mjs PACKAGES FILE. Prints each message of an MCAP file as one JSON line, read the way
// Foxglove reads it. PACKAGES is the directory in which package.json was installed.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

const [packages, path] = process.argv.slice(2);
const require = createRequire(join(packages, "package.json"));
const { McapIndexedReader } = require("@mcap/core");
const { parse } = require("@foxglove/rosmsg");
const { MessageReader } = require("@foxglove/rosmsg2-serialization");
const lz4 = require("lz4js");

const bytes = new Uint8Array(readFileSync(path));
const file = await McapIndexedReader.Initialize({
  readable: {
    size: async () => BigInt(bytes.length),
    read: async (offset, size) => bytes.slice(Number(offset), Number(offset + size)),
  },
  decompressHandlers: { lz4: (data, size) => Uint8Array.from(lz4.decompress(data, Number(size))) },
});

const readers = new Map();
for (const { id, data } of file.schemasById.values()) {
  readers.set(id, new MessageReader(parse(new TextDecoder().decode(data), { ros2: true })));
}

// JSON.stringify has no form for 64-bit integers, and makes objects of typed arrays.
function json(value) {
  if (typeof value === "bigint") return value.toString();
  if (typeof value !== "object") return JSON.stringify(value);
  if (Symbol.iterator in value) return `[${Array.from(value, json)}]`;
  return `{${Object.entries(value).map(([key, item]) => `"${key}":${json(item)}`)}}`;
}

for await (const { channelId, data } of file.readMessages({ validateCrcs: true })) {
  const { topic, schemaId } = file.channelsById.get(channelId);
  console.log(json([topic, readers.get(schemaId).readMessage(data)]));
}
