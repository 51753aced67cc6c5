// Draws one slot of the state feedback matrix: receivers down, packets across, grouped by layer.

import { has, isPresumed, useOf } from "./trace.js";

const HEAD = 36;
const LAYER_GAP = 6;
const FONT = "12px system-ui, sans-serif";
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export function drawGrid(canvas, trace, slot) {
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const room = canvas.parentElement.clientWidth;

  pen.font = FONT;
  const widest = Math.max(0, ...slot.rows.map(({ name }) => pen.measureText(name).width));
  const left = Math.ceil(Math.min(widest, room / 3)) + 10;
  const gaps = LAYER_GAP * (trace.layer_ends.length - 1);
  const step = clamp(Math.floor((room - left - gaps) / trace.columns), 6, 48);
  const rowStep = clamp(Math.floor(280 / slot.rows.length), 14, step > 24 ? 30 : 22);
  const inset = step > 16 && rowStep > 16 ? 3 : 1;
  const xOf = (packet) => left + packet * step + LAYER_GAP * trace.layer_ends.filter((end) => end <= packet).length;
  const height = HEAD + rowStep * slot.rows.length + 2;
  resize(canvas, pen, left + gaps + step * trace.columns, height);

  const write = (text, x, y, tone, align = "left") => {
    pen.fillStyle = colour(tone);
    pen.textAlign = align;
    pen.fillText(text, x, y);
  };
  pen.fillStyle = colour("band");
  for (const packet of slot.members) pen.fillRect(xOf(packet), HEAD / 2, step, height);
  trace.layer_ends.forEach((end, layer) => {
    const start = trace.layer_ends[layer - 1] ?? 0;
    if (start === end || start >= trace.columns) return;
    const width = (Math.min(end, trace.columns) - start) * step;
    write(width > 52 ? `Layer ${layer + 1}` : `L${layer + 1}`, xOf(start) + inset, 7, "muted");
    pen.fillRect(xOf(start) + inset, 15, width - 2 * inset, 1);
  });

  const [held, gained, line] = ["held", "coded", "line"].map(colour);
  const columns = Array.from({ length: trace.columns }, (_, packet) => xOf(packet));
  columns.forEach((x, packet) => {
    const chosen = slot.members.includes(packet);
    if (step >= 18 || (chosen && slot.size <= 3)) {
      write(packet + 1, x + step / 2, HEAD - 8, chosen ? "text" : "muted", "center");
    }
  });
  slot.rows.forEach((row, place) => {
    const y = HEAD + place * rowStep;
    const use = useOf(slot, row);
    write(shorten(pen, row.name, left - 10), 0, y + rowStep / 2, use.length ? "text" : "muted");
    columns.forEach((x, packet) => {
      const isNew = has(row.gained, packet);
      const filled = isNew || has(row.held, packet);
      pen.beginPath();
      pen.roundRect(x + inset + 0.5, y + inset + 0.5, step - 2 * inset - 1, rowStep - 2 * inset - 1, inset);
      pen.fillStyle = pen.strokeStyle = isNew || use.includes(packet) ? gained : filled ? held : line;
      pen.globalAlpha = isPresumed(row, packet) && !isNew ? 0.35 : 1;
      if (filled) pen.fill();
      pen.globalAlpha = 1;
      pen.stroke();
      if (isNew && step >= 12) write("✓", x + step / 2, y + rowStep / 2 + 1, "panel", "center");
    });
  });
}

function resize(canvas, pen, width, height) {
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  canvas.style.width = `${width}px`;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = FONT;
  pen.textBaseline = "middle";
}

/** The middle goes, because names tend to differ at their ends. */
function shorten(pen, name, width) {
  const letters = [...name];
  for (let kept = letters.length >> 1; kept > 0 && pen.measureText(name).width > width; kept--) {
    name = `${letters.slice(0, kept).join("")}…${letters.slice(-kept).join("")}`;
  }
  return name;
}
