import { Connection } from "./connection.js";
import { Clock, Screen } from "./screen.js";
import { byId, percent, setText } from "./text.js";

const IDLE_MS = 2500;
/** Each state's label, and what to say until the terminal has advice. */
const STATES = {
  live: ["Live", null],
  waiting: ["No stream", "No sender has been heard yet."],
  silent: ["Sender lost", "The sender is no longer heard."],
  "no-picture": ["No picture", null],
  ended: ["Ended", "The stream has ended. This page goes on with the next."],
};

const main = document.querySelector("main");
const video = document.querySelector("video");
const sentence = (line) => `${line[0].toUpperCase()}${line.slice(1)}.`;
let screen;

function showFigures(status) {
  setText(byId("fps"), status ? status.fps.toFixed(0) : "–");
  setText(byId("layers"), status ? `${status.layers}/${status.layer_count}` : "–");
  setText(byId("loss"), status ? percent(status.loss) : "–");
}

const connection = new Connection({
  open() {
    const isHeld = screen?.isHeld ?? false;
    screen?.close();
    screen = new Screen(video.parentElement, new Clock());
    screen.isHeld = isHeld;
  },
  status(status) {
    const { state, receiving, advice } = status;
    showFigures(receiving && state !== "ended" ? status : null);
    const [label, message] = STATES[state];
    return [state, label, advice && state !== "live" ? sentence(advice) : message];
  },
  change(state) {
    if (state === "ended") screen?.end();
    if (state === "ended" || state === "lost") showFigures(null);
  },
  video(segment) {
    byId("sound").hidden = !segment.mime.includes(",");
    screen.add(segment);
  },
});
connection.watch([0]);

byId("pause").onclick = () => screen && (screen.isHeld = !screen.isHeld);
video.addEventListener("hold", () => setText(byId("pause"), screen.isHeld ? "Play" : "Pause"));

// Browsers let a page start by itself only without sound.
const isSilent = () => video.muted || !video.volume;
byId("sound").onclick = () => {
  video.muted = !isSilent();
  video.volume ||= 1;
};
video.onvolumechange = () => setText(byId("sound"), isSilent() ? "Turn sound on" : "Turn sound off");

// The messages and the buttons go to the full screen with the picture. An iPhone can show only the picture.
byId("full-screen").onclick = video.ondblclick = () => {
  if (document.fullscreenElement) document.exitFullscreen();
  else if (main.requestFullscreen) main.requestFullscreen();
  else video.webkitEnterFullscreen();
};
document.onfullscreenchange = () =>
  setText(byId("full-screen"), document.fullscreenElement ? "Leave full screen" : "Full screen");

let idle;
main.onpointermove = main.onpointerdown = () => {
  main.classList.remove("idle");
  clearTimeout(idle);
  idle = setTimeout(() => main.classList.add("idle"), IDLE_MS);
};
