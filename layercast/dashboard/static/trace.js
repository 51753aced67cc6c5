// One GOP's slots, as slots.py sends them: what each packet was, and what it did for whom.

const MAX_NAMED = 5;

/** Each slot with its rows: a receiver's name, what it held and had confirmed before, and what it gained by the next slot. */
export function unfold(trace) {
  // Without an answer to each slot, a change in the sender's belief is only an assumption.
  const answered = trace.feedback === "lockstep";
  let rows = [];
  const slots = trace.slots.map(({ names, held, confirmed, ...packet }) => {
    const before = rows;
    rows = (names ?? before.map(({ name }) => name)).map((name, row) => ({
      name,
      held: row in held ? BigInt(`0x${held[row]}`) : before[row].held,
      confirmed: row in confirmed ? BigInt(`0x${confirmed[row]}`) : names ? undefined : before[row].confirmed,
    }));
    if (answered && !names) before.forEach((row, place) => (row.gained = rows[place].held & ~row.held));
    return { ...packet, rows };
  });
  return { ...trace, slots, answered };
}

export const has = (set, packet) => Boolean(((set ?? 0n) >> BigInt(packet)) & 1n);

/** The packets that a row lacks of this one, or none if it cannot use it. A plain XOR must leave one unknown. */
export function useOf(slot, row) {
  const lacking = slot.members.filter((packet) => !has(row.held, packet));
  const beyondView = slot.members.length < slot.size;
  return slot.coding === "xor" && (lacking.length > 1 || beyondView) ? [] : lacking;
}

/** A sender that is not answered takes a packet as held once it is sent, and repairs ahead of the reports. */
export const isPresumed = (row, packet) => has(row.held & ~(row.confirmed ?? row.held), packet);

export function tell(slot) {
  const gainers = [];
  const others = [];
  const insured = [];
  for (const row of slot.rows) {
    const use = useOf(slot, row);
    const which = slot.size > 1 && use.length === 1 ? ` (${use[0] + 1})` : "";
    if (use.length) (use.some((packet) => has(row.gained, packet)) ? gainers : others).push(row.name + which);
    else if (slot.members.some((packet) => isPresumed(row, packet))) insured.push(row.name);
  }
  const sentences = [`${describe(slot)}.`];
  if (gainers.length) sentences.push(`It ${slot.size > 1 ? "repaired" : "reached"} ${list(gainers)}.`);
  if (others.length) {
    const known = slot.coding === "xor" && slot.rows[0].gained !== undefined;
    sentences.push(known ? `Not confirmed by ${list(others)}.` : `It can help ${list(others)}.`);
  }
  if (insured.length) sentences.push(`It covers losses that ${list(insured)} may have had and not yet reported.`);
  if (sentences.length === 1 && slot.rows.length) sentences.push(whyUnused(slot));
  return sentences.join(" ");
}

function whyUnused({ members, size, rows }) {
  if (members.length < size) return "Whom it helps lies beyond this view.";
  const isHeld = rows.every((row) => members.every((packet) => has(row.held, packet)));
  return isHeld ? "Every receiver here has all of it already." : "No receiver lacks just one of them, so none can use it.";
}

function describe({ coding, members, size }) {
  const numbers = members.map((packet) => packet + 1);
  if (coding === "dense") return `A coded mix of ${size} packet${size > 1 ? "s" : ""}`;
  if (size === 1) return numbers.length ? `Packet ${numbers[0]}, uncoded` : "An uncoded packet beyond this view";
  const kept = coding === "kept_xor" ? ", which receivers keep" : "";
  return numbers.length === size && size <= 8
    ? `The XOR of packets ${numbers.join(" ⊕ ")}${kept}`
    : `An XOR of ${size} packets${kept}`;
}

function list(names) {
  const shown = names.length > MAX_NAMED ? [...names.slice(0, 3), `${names.length - 3} others`] : names;
  return new Intl.ListFormat("en-GB").format(shown);
}
