// The recorded conversations, which the Rust client replays too. See their README.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { replay } from "./replay/replay.js";

const checkedIn = new URL("../../../../vast-client/tests/conversations", import.meta.url);
const folder = process.env.VAST_CONVERSATIONS ?? fileURLToPath(checkedIn);
const files = readdirSync(folder).filter((file) => file.endsWith(".jsonl"));
assert.ok(files.length > 0, `${folder} has no conversations`);

for (const file of files) {
  test(`the conversation ${file} replays as recorded`, (t) => replay(t, join(folder, file)));
}
