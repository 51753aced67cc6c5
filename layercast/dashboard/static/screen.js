// Plays GOPs through Media Source Extensions.
//
// The command lays the GOPs end to end in the buffer, whatever is missing between them (see video.py).
// One clock in stream time drives all screens, and each pauses through its own holes.

import { say } from "./text.js";

const Source = window.MediaSource ?? window.ManagedMediaSource;
const STEER_MS = 100;
// A decoder gives out a picture only once it has the next few, and the base layer alone has one a GOP.
const CUSHION = 1.0;
const LATENESS_MEMORY = 8;
// Repair and mending explain this much lateness. More was a stall, which is not expected again.
const MOST_LATENESS = 1.5;
const BURST_SECONDS = 1;
const IN_STEP = 0.12;
const SEEK_BEYOND = 1.0;
const LONGEST_SEEK = 10;
const KEPT_SECONDS = 15;
const MAX_WAITING = 60;

const now = () => performance.now() / 1000;
const covers = (ranges, time) =>
  Array.from({ length: ranges.length }).some((_, at) => ranges.start(at) <= time && time < ranges.end(at));

/** Stream time, held back far enough for the latest of the recent arrivals. */
export class Clock {
  #arrivals = [];
  #stalled = -Infinity;

  note({ start }) {
    const lead = start - now();
    if (this.#arrivals.some((arrival) => arrival.lead < lead - MOST_LATENESS)) this.#stalled = now();
    const memory = now() - this.#stalled < BURST_SECONDS ? 0 : LATENESS_MEMORY;
    this.#arrivals = [...this.#arrivals.filter(({ at }) => now() - at < memory), { at: now(), lead }];
  }

  /** NaN until something has arrived. */
  get position() {
    return this.#arrivals.length ? now() + Math.min(...this.#arrivals.map(({ lead }) => lead)) - CUSHION : NaN;
  }
}

export class Screen {
  #video;
  #caption;
  #clock;
  #timer;
  #source;
  #buffer;
  #waiting = [];
  /** Of each GOP in the buffer: its start in the stream, its duration, where it lies, and if it is a key GOP. */
  #placed = [];
  #lastPicture = now();
  #isBroken = true;
  #hasEnded = false;
  #shouldPlay = false;
  #isHeld = false;
  #seekBegan = 0;
  #seekSeconds = 0;

  constructor(element, clock) {
    this.#video = element.querySelector("video");
    this.#caption = element.querySelector("p");
    this.#clock = clock;
    this.#video.onresize = () => {
      const { videoWidth, videoHeight } = this.#video;
      if (videoHeight) element.style.setProperty("--shape", `${videoWidth} / ${videoHeight}`);
    };
    this.#video.onseeked = () => (this.#seekSeconds = now() - this.#seekBegan);
    this.#timer = setInterval(() => this.#steer(), STEER_MS);
    say(this.#caption, "Waiting for video");
  }

  close() {
    clearInterval(this.#timer);
    URL.revokeObjectURL(this.#video.src);
    this.#video.removeAttribute("src");
    this.#video.load();
  }

  /** Whether the viewer has paused it. It goes on at the present. */
  get isHeld() {
    return this.#isHeld;
  }

  set isHeld(isHeld) {
    this.#isHeld = isHeld;
    this.#shouldPlay = false;
    this.#seekSeconds = 0;
    if (isHeld) this.#video.pause();
    this.#video.dispatchEvent(new Event("hold"));
  }

  add(segment) {
    if (!Source?.isTypeSupported(segment.mime)) {
      return say(this.#caption, `This browser cannot play ${segment.mime}`);
    }
    if (segment.opens) this.#open(segment.mime);
    this.#isBroken ||= Boolean(this.#video.error) || this.#waiting.length > MAX_WAITING;
    if (this.#isBroken) return this.#video.dispatchEvent(new Event("needs-start", { bubbles: true }));
    if (!segment.is_past) this.#clock.note(segment);
    if (segment.has_pictures) this.#lastPicture = now();
    this.#hasEnded = false;
    this.#waiting.push(segment);
    this.#append();
    this.#steer(); // Timers are throttled in a background tab, but messages are not.
  }

  /** Let the decoder give up its last pictures. */
  end() {
    this.#hasEnded = true;
    this.#append();
  }

  #open(mime) {
    const source = (this.#source = new Source());
    this.#buffer = undefined;
    this.#waiting = [];
    this.#placed = [];
    this.#isBroken = this.#shouldPlay = false;
    this.#seekSeconds = 0;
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
    if (!this.#buffer || this.#buffer.updating || this.#isBroken) return;
    const segment = this.#waiting[0];
    try {
      if (!segment) {
        if (this.#hasEnded && this.#source.readyState === "open") this.#source.endOfStream();
        return;
      }
      if (this.#evict()) return;
      if (segment.init.length) {
        this.#buffer.appendBuffer(segment.init);
        segment.init = [];
        return;
      }
      const { start, duration, at, key, media } = this.#waiting.shift();
      this.#placed.push({ start, duration, at, key });
      this.#buffer.appendBuffer(media);
    } catch {
      this.#isBroken = true; // The buffer is full or closed.
    }
  }

  /** Only what lies before a key picture can go. */
  #evict() {
    const oldest = this.#placed.at(-1)?.at - KEPT_SECONDS;
    const keepFrom = this.#placed.findLastIndex(({ at, key }) => key && at < oldest);
    if (keepFrom < 1 || this.#placed[keepFrom].at - this.#placed[0].at < KEPT_SECONDS / 3) return false;
    this.#placed.splice(0, keepFrom);
    // Removal runs on to the next keyframe, so it must stop short of the one that is kept.
    this.#buffer.remove(0, this.#placed[0].at - 0.01);
    return true;
  }

  #steer() {
    const video = this.#video;
    // The browser's own controls and the keyboard's media keys pause and play too.
    const isOverruled = this.#isHeld ? !video.paused : this.#shouldPlay && video.paused && !video.ended;
    if (isOverruled) this.isHeld = video.paused;
    if (this.#isHeld) return say(this.#caption, "Paused");
    const position = this.#clock.position;
    const gop = this.#placed.findLast(({ start }) => start <= position);
    if (!gop || !video.buffered.length) return;
    const inHole = position > gop.start + gop.duration + 0.002;
    const quiet = now() - this.#lastPicture > CUSHION + 2 * this.#placed.at(-1).duration;
    say(this.#caption, quiet && !this.#hasEnded ? "No pictures are arriving" : null);
    this.#moveTo(gop.at + Math.min(position - gop.start, gop.duration - 0.02), inHole);
  }

  #moveTo(target, inHole) {
    const video = this.#video;
    const behind = target - video.currentTime;
    const earliest = video.buffered.start(0);
    // A seek decodes the chain from its key picture. On a slow machine, one seek must not call for the next.
    const cost = now() - this.#seekBegan < 5 * this.#seekSeconds ? this.#seekSeconds : 0;
    const isFar = behind > SEEK_BEYOND + 2 * cost && covers(video.buffered, target);
    const isBusy = video.seeking && now() - this.#seekBegan < LONGEST_SEEK;
    if (video.currentTime < earliest - 0.01 || (isFar && !isBusy)) {
      this.#seekBegan = now();
      video.currentTime = Math.max(target, earliest);
    } else if (video.ended || (inHole ? behind < STEER_MS / 2000 : behind < -SEEK_BEYOND)) {
      this.#shouldPlay = false;
      video.pause();
    } else {
      const haste = video.muted || behind > SEEK_BEYOND / 2 ? 1.25 : 1.05;
      if (Math.abs(behind) > IN_STEP) video.playbackRate = behind > 0 ? haste : 1 / haste;
      else if (behind * (video.playbackRate - 1) < 0) video.playbackRate = 1;
      this.#shouldPlay = true;
      if (video.paused) video.play().catch(() => {}); // A pause or a new source may overtake it.
    }
  }
}
