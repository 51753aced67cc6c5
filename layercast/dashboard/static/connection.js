// The WebSocket to the command. It reconnects by itself, and tells the user when the figures are stale.

import { byId, say, setText } from "./text.js";

const SILENCE_MS = 6000;
const RETRY_MS = 1000;
const RESTART_MS = 3000;
const STATES = {
  live: ["Live", null],
  lost: ["Disconnected", "The connection dropped, so what you see is out of date. Trying again…"],
  ended: ["Ended", "The stream has ended. This page resumes if the command is started again."],
};

export class Connection {
  state = "connecting";
  #handlers;
  #socket;
  #watchdog;
  #watched = "[]";
  #restarted = -Infinity;

  /**
   * `handlers` has open(), status(status), video(segment), and perhaps change(state).
   * Unless all is well, status() returns a state with its label and its message.
   */
  constructor(handlers) {
    this.#handlers = handlers;
    this.#connect();
    document.addEventListener("needs-start", () => this.#restartVideo());
  }

  watch(tiles) {
    const watched = JSON.stringify(tiles);
    if (watched === this.#watched) return;
    this.#watched = watched;
    this.#sendWatched();
  }

  #sendWatched(watched = this.#watched) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(`{"watch":${watched}}`);
  }

  /** A tile that is watched anew begins with a key picture. */
  #restartVideo() {
    if (performance.now() - this.#restarted < RESTART_MS) return;
    this.#restarted = performance.now();
    this.#sendWatched("[]");
    this.#sendWatched();
  }

  #connect() {
    const socket = new WebSocket(new URL("page/feed", location.href).href.replace(/^http/, "ws"));
    this.#socket = socket;
    socket.binaryType = "arraybuffer";
    socket.onopen = () => {
      socket.onclose = () => this.#drop();
      this.#handlers.open();
      this.#sendWatched();
    };
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = () => this.#findRefusal();
    this.#expectMore();
  }

  // A WebSocket is not told why it was refused, but a plain request is.
  async #findRefusal() {
    const socket = this.#socket;
    const answer = await fetch("page/feed").catch(() => null);
    const reason = answer?.status === 503 ? await answer.text().catch(() => "") : "";
    if (socket.onclose) this.#drop(reason.trim());
  }

  #receive(data) {
    this.#expectMore();
    if (typeof data !== "string") return this.#handlers.video(parseSegment(data));
    const message = JSON.parse(data);
    if (message.type === "ended") return this.#show("ended");
    this.#show(...(this.#handlers.status(message) ?? ["live"]));
  }

  // A pulled cable closes nothing, so silence counts as a drop.
  #expectMore() {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#drop(), SILENCE_MS);
  }

  #drop(refusal) {
    clearTimeout(this.#watchdog);
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    if (refusal) this.#show("lost", "Too many pages", `${refusal}. Trying again…`);
    else if (this.state !== "ended") this.#show("lost");
    setTimeout(() => this.#connect(), RETRY_MS);
  }

  #show(state, label = STATES[state][0], message = STATES[state]?.[1]) {
    setText(byId("connection"), label);
    say(byId("offline"), message);
    if (state === this.state) return;
    this.state = document.body.dataset.connection = state;
    this.#handlers.change?.(state);
  }
}

/** The layout is described in video.py. */
function parseSegment(buffer) {
  const headerEnd = 4 + new DataView(buffer).getUint32(0);
  const header = JSON.parse(new TextDecoder().decode(buffer.slice(4, headerEnd)));
  const initEnd = headerEnd + header.init_bytes;
  return {
    ...header,
    init: new Uint8Array(buffer, headerEnd, header.init_bytes),
    media: new Uint8Array(buffer, initEnd),
  };
}
