import { Audience } from "./audience.js";
import { Connection } from "./connection.js";
import { drawEncoder } from "./encoder.js";
import { Link } from "./link.js";
import { Replay } from "./replay.js";
import { Steering } from "./steering.js";
import { drawWarnings, stateOf } from "./warnings.js";

const steering = new Steering();
const audience = new Audience(steering);
const link = new Link(steering);
const isConnected = () => !["connecting", "lost", "ended"].includes(connection.state);

const connection = new Connection({
  open() {
    audience.reset();
    link.reset();
    steering.checkPermission();
  },
  status(status) {
    audience.note(status);
    link.note(status);
    replay.follow(status.run);
    if (!document.hidden) {
      audience.draw();
      link.draw();
      drawEncoder(status);
      drawWarnings(status);
    }
    connection.watch(document.hidden ? [] : audience.tiles);
    return stateOf(status);
  },
  change() {
    // The next status enables them again.
    if (!isConnected()) document.querySelectorAll("fieldset").forEach((controls) => (controls.disabled = true));
  },
  video: (segment) => audience.play(segment),
});

const replay = new Replay(isConnected);
