// Plays GOPs through Media Source Extensions.
//
// A browser stalls for good at a hole in its buffer, so GOPs are laid end to end in it, whatever is
// missing between them. One clock in stream time drives all screens, and each pauses through its own holes.

import { say } from "./text.js";

const Source = window.MediaSource ?? window.ManagedMediaSource;
const STEER_MS = 100;
// A decoder gives out a picture only once it has the next few, and the base layer alone has one a GOP.
const CUSHION = 1.0;
const LATENESS_MEMORY = 8;
const IN_STEP = 0.12;
const SEEK_BEYOND = 1.0;
const KEPT_SECONDS = 15;
const MAX_WAITING = 60;

const now = () => performance.now() / 1000;
const covers = (ranges, time) =>
  Array.from({ length: ranges.length }).some((_, at) => ranges.start(at) <= time && time < ranges.end(at));

/** Stream time, held back far enough for the latest of the recent arrivals. */
export class Clock {
  #arrivals = [];

  note({ start }) {
    this.#arrivals = this.#arrivals.filter(({ at }) => now() - at < LATENESS_MEMORY);
    this.#arrivals.push({ at: now(), lead: start - now() });
  }

  get position() {
    return now() + Math.min(...this.#arrivals.map(({ lead }) => lead)) - CUSHION;
  }
}

export class Screen {
  #video;
  #caption;
  #clock;
  #timer;
  #buffer;
  #format;
  #init;
  #waiting = [];
  /** Of each GOP in the buffer: its start in the stream, its duration, and where it lies. */
  #placed = [];
  #lastArrival = now();

  constructor(element, clock) {
    this.#video = element.querySelector("video");
    this.#caption = element.querySelector("p");
    this.#clock = clock;
    this.#video.onresize = () => {
      const { videoWidth, videoHeight } = this.#video;
      if (videoHeight) element.style.setProperty("--shape", `${videoWidth} / ${videoHeight}`);
    };
    this.#timer = setInterval(() => this.#steer(), STEER_MS);
    say(this.#caption, "Waiting for video");
  }

  close() {
    clearInterval(this.#timer);
    URL.revokeObjectURL(this.#video.src);
    this.#video.removeAttribute("src");
    this.#video.load();
  }

  add(segment) {
    if (!Source?.isTypeSupported(segment.mime)) {
      return say(this.#caption, `This browser cannot play ${segment.mime}`);
    }
    this.#clock.note(segment);
    this.#lastArrival = now();
    if (segment.mime !== this.#format || this.#video.error || this.#waiting.length > MAX_WAITING) {
      this.#format = segment.mime;
      this.#open(segment.mime);
    }
    this.#waiting.push(segment);
    this.#append();
    this.#steer(); // Timers are throttled in a background tab, but messages are not.
  }

  #open(mime) {
    const source = new Source();
    this.#buffer = this.#init = undefined;
    this.#waiting = [];
    this.#placed = [];
    URL.revokeObjectURL(this.#video.src);
    const url = (this.#video.src = URL.createObjectURL(source));
    const opened = () => {
      if (this.#video.src !== url) return;
      this.#buffer = source.addSourceBuffer(mime);
      this.#buffer.onupdateend = () => this.#append();
      this.#append();
    };
    source.addEventListener("sourceopen", opened, { once: true });
  }

  #append() {
    const segment = this.#waiting[0];
    if (!segment || !this.#buffer || this.#buffer.updating) return;
    try {
      if (this.#evict()) return;
      const init = segment.init.join();
      if (init !== this.#init) {
        this.#init = init;
        return this.#buffer.appendBuffer(segment.init);
      }
      this.#place(this.#waiting.shift());
      this.#buffer.appendBuffer(segment.media);
    } catch {
      this.#format = undefined; // The buffer is full or closed: the next GOP starts a new one.
    }
  }

  #place({ start, duration }) {
    const last = this.#placed.at(-1);
    const follows = last && Math.abs(start - last.start - last.duration) < 0.002;
    // The first lies a second in, which leaves room for sound that begins before its pictures.
    if (!follows) this.#buffer.timestampOffset = (last ? last.at + last.duration : 1) - start;
    this.#placed.push({ start, duration, at: start + this.#buffer.timestampOffset });
  }

  #evict() {
    const keepFrom = this.#placed.findLastIndex(({ at }) => at < this.#placed.at(-1).at - KEPT_SECONDS);
    if (keepFrom < 1 || this.#placed[keepFrom].at - this.#placed[0].at < KEPT_SECONDS / 3) return false;
    this.#placed.splice(0, keepFrom);
    // Removal runs on to the next keyframe, so it must stop short of the one that is kept.
    this.#buffer.remove(0, this.#placed[0].at - 0.01);
    return true;
  }

  #steer() {
    const video = this.#video;
    const position = this.#clock.position;
    const gop = this.#placed.findLast(({ start }) => start <= position);
    if (!gop || !video.buffered.length) return;
    const inHole = position > gop.start + gop.duration + 0.002;
    const target = gop.at + Math.min(position - gop.start, gop.duration - 0.02);
    const behind = target - video.currentTime;
    const quiet = now() - this.#lastArrival > CUSHION + 2 * gop.duration;
    say(this.#caption, inHole && quiet ? "No pictures are arriving" : null);

    const earliest = video.buffered.start(0);
    if (video.currentTime < earliest - 0.01 || (behind > SEEK_BEYOND && covers(video.buffered, target))) {
      video.currentTime = Math.max(target, earliest);
    } else if (inHole ? behind < STEER_MS / 2000 : behind < -SEEK_BEYOND) {
      video.pause();
    } else {
      if (Math.abs(behind) > IN_STEP) video.playbackRate = behind > 0 ? this.#haste : 1 / this.#haste;
      else if (behind * (video.playbackRate - 1) < 0) video.playbackRate = 1;
      if (video.paused) video.play().catch(() => {}); // A pause or a new source may overtake it.
    }
  }

  get #haste() {
    return this.#video.muted ? 1.25 : 1.05;
  }
}
