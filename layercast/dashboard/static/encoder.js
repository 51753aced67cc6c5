// What the sender asks of the encoder, and each key picture with its reason.

import { bitRate, byId, fill, say, setText } from "./text.js";

const REASONS = {
  start: "the stream began",
  joiner: "a receiver joined",
  "broken-chain": "a receiver lost too much",
  output: "a player started anew",
  bitrate: "the bitrate changed a lot",
  interval: "so recordings can be sought",
  source: "the source changed or had one",
};

const clockTime = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

export function drawEncoder({ state, bitrate_chosen, small_picture, chained, key_pictures }) {
  setText(byId("bitrate-chosen"), bitrate_chosen ? bitRate(bitrate_chosen) : "left as it is");
  setText(byId("small-picture"), small_picture ? "being sent" : "off");
  const closed = state === "waiting" ? "None yet." : "Every GOP starts with one, so each stands alone.";
  say(byId("closed-gops"), chained ? null : closed);
  fill(
    byId("key-pictures"),
    key_pictures.toReversed().map(({ time, reason }) => [clockTime(time), REASONS[reason] ?? reason]),
  );
}
