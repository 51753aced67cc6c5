// All receivers at a glance, and a page of them as cards.

import { Card } from "./card.js";
import { History } from "./history.js";
import { Clock } from "./screen.js";
import { byId, percent, say, setText } from "./text.js";

const PAGE = 8;
const WEAK_SHARE = 0.5;

export class Audience {
  #steering;
  #histories = new Map();
  #cards = new Map();
  #clock = new Clock();
  #status;
  #page = 0;
  /** Names by weakness when the user asked. A live order would move cards from under the pointer. */
  #ranks = null;

  constructor(steering) {
    this.#steering = steering;
    byId("page-back").onclick = () => this.#turnTo(this.#page - 1);
    byId("page-on").onclick = () => this.#turnTo(this.#page + 1);
    byId("find").oninput = () => this.#turnTo(0);
    byId("weakest-first").onclick = ({ target }) => {
      const weakest = [...this.#histories.keys()].sort((a, b) => this.#share(a) - this.#share(b));
      this.#ranks = this.#ranks ? null : new Map(weakest.map((name, rank) => [name, rank]));
      target.ariaPressed = String(Boolean(this.#ranks));
      this.#turnTo(0);
    };
    byId("overview").onclick = ({ target }) => {
      const place = [...byId("overview").children].indexOf(target);
      if (place >= 0) this.#turnTo(Math.floor(place / PAGE));
    };
  }

  /** The command may have been restarted, with another audience and another timeline. */
  reset() {
    this.#cards.forEach((card) => card.remove());
    this.#cards.clear();
    this.#histories.clear();
    this.#clock = new Clock();
  }

  note(status) {
    this.#status = status;
    const known = this.#histories;
    this.#histories = new Map(status.receivers.map(({ name }) => [name, known.get(name) ?? new History()]));
    for (const receiver of status.receivers) {
      this.#histories.get(receiver.name).add(status.time, receiver, ["fps", "layers", "loss"]);
    }
  }

  /** The places in the status of the receivers whose video is on the page. */
  get tiles() {
    return this.#status.receivers.flatMap(({ name }, tile) => (this.#cards.get(name)?.screen ? [tile] : []));
  }

  play(segment) {
    this.#cards.get(this.#status?.receivers[segment.tile]?.name)?.screen?.add(segment);
  }

  draw() {
    const everyone = [...this.#histories.keys()];
    const shares = everyone.map((name) => this.#share(name));
    const mean = shares.reduce((sum, share) => sum + share, 0) / shares.length;
    setText(byId("audience-size"), String(everyone.length));
    setText(byId("mean-layers"), shares.length ? percent(mean) : "–");
    setText(byId("min-layers"), shares.length ? percent(Math.min(...shares)) : "–");

    const crowd = everyone.length > PAGE;
    const names = crowd ? this.#chosen(everyone) : everyone;
    this.#page = Math.max(0, Math.min(this.#page, Math.ceil(names.length / PAGE) - 1));
    const first = this.#page * PAGE;
    const shown = names.slice(first, first + PAGE);
    byId("audience").hidden = !crowd;
    setText(byId("page-label"), shown.length ? `${first + 1}–${first + shown.length} of ${names.length}` : "0");
    const absence = crowd ? "No receiver has that name." : "No receiver has joined yet.";
    say(byId("nobody"), shown.length ? null : absence);
    this.#drawCards(shown);
    if (crowd) this.#drawOverview(names);
  }

  #chosen(names) {
    const wanted = byId("find").value.trim().toLowerCase();
    const found = names.filter((name) => name.toLowerCase().includes(wanted));
    const rank = (name) => this.#ranks.get(name) ?? this.#ranks.size;
    return this.#ranks ? found.sort((a, b) => rank(a) - rank(b)) : found;
  }

  #drawCards(names) {
    for (const [name, card] of this.#cards) {
      if (names.includes(name)) continue;
      card.remove();
      this.#cards.delete(name);
    }
    names.forEach((name, place) => {
      if (!this.#cards.has(name)) {
        this.#cards.set(name, new Card(name, this.#steering, this.#status.has_video && this.#clock));
      }
      const card = this.#cards.get(name);
      const occupant = byId("cards").children[place] ?? null;
      if (occupant !== card.element) byId("cards").insertBefore(card.element, occupant);
      card.show(this.#histories.get(name), this.#status, this.#steering.allowed);
    });
  }

  #drawOverview(names) {
    const overview = byId("overview");
    while (overview.children.length > names.length) overview.lastChild.remove();
    while (overview.children.length < names.length) overview.append(document.createElement("i"));
    const weak = names.filter((name) => this.#share(name) < WEAK_SHARE);
    overview.ariaLabel = `${weak.length} of ${names.length} receivers have under half of the layers`;
    [...overview.children].forEach((bar, place) => {
      const name = names[place];
      const share = this.#share(name);
      bar.title = `${name}: ${percent(share)} of the layers`;
      bar.style.setProperty("--share", percent(Math.max(share, 0.08)));
      bar.classList.toggle("weak", share < WEAK_SHARE);
      bar.classList.toggle("shown", this.#cards.has(name));
    });
  }

  #share(name) {
    return Math.min(1, this.#histories.get(name).recent.layers / (this.#status.layer_count || 1));
  }

  #turnTo(page) {
    this.#page = page;
    this.draw();
  }
}
