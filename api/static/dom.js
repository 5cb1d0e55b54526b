// Elements are built from nodes and text, never from markup, so that a name stays a name.

import { blame, clearRefusal } from "./refusals.js";

const TYPED_DIGITS = 8;
const EXACT_DIGITS = 17;

export const $ = (selector, root = document) => root.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const paragraph = (className, ...children) => element("p", { className }, ...children);

/** Its action cannot run twice at once, and a refusal is shown beside the field that it names, or in a banner. */
export function guarded(action) {
  let busy = false;
  return async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = $("#trouble").hidden = true;
    const form = event.currentTarget;
    clearRefusal(form);
    try {
      await action(event);
    } catch (error) {
      if (blame(form, error)) return;
      Object.assign($("#trouble"), { textContent: error.message, hidden: !error.status });
    } finally {
      busy = false;
    }
  };
}

export const button = (text, action) => element("button", { type: "button", onclick: guarded(action) }, text);

export function shown(value, digits = 3) {
  if (value === null || value === undefined) return "–";
  if (typeof value !== "number") return typeof value === "string" ? value : JSON.stringify(value);
  if (Number.isInteger(value) && Math.abs(value) < 1e9) return value.toLocaleString("en");
  const plain = Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6;
  const rounded = Number(value.toPrecision(plain ? Math.max(digits, Math.ceil(Math.log10(Math.abs(value)))) : digits));
  return plain ? String(rounded) : rounded.toExponential();
}

/** The fewest that tell these numbers apart. */
export function digitsFor(values, least = 3, most = 10) {
  const distinct = (digits) => new Set(values.map((value) => shown(value, digits))).size;
  let digits = least;
  while (digits < most && distinct(digits) < distinct(most)) digits += 1;
  return digits;
}

/** A value from a spec. One that was typed is never rounded, and no other so far that it looks like a rival. */
export function shownSetting(value, rivals = []) {
  if (typeof value !== "number") return shown(value);
  const isTyped = Number(value.toPrecision(TYPED_DIGITS)) === value;
  return shown(value, isTyped ? TYPED_DIGITS : digitsFor([value, ...rivals], 4, EXACT_DIGITS));
}

const cell = (tag, content) => element(tag, {}, content instanceof Node ? content : shown(content));

/** Each row maps headings to values or nodes. `heading` may make a heading's cell. */
export function table(rows, heading = (name) => cell("th", name)) {
  const headings = [...new Set(rows.flatMap(Object.keys))];
  const body = rows.map((row) => element("tr", {}, ...headings.map((name) => cell("td", row[name]))));
  const head = element("thead", {}, element("tr", {}, ...headings.map((name) => heading(name))));
  return element("div", { className: "table", tabIndex: 0 }, element("table", {}, head, element("tbody", {}, ...body)));
}

export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => (value ?? "") !== ""));

/**
 * Shows these entries in the list, in order. An item stays in place while it is listed, and so keeps the focus.
 * `items` holds each one's `node` and `update` by the entry's id, and `make` gives those for a new entry.
 */
export function updateList(list, items, entries, make) {
  for (const [id, { node }] of items) {
    if (entries.some((entry) => entry.id === id)) continue;
    node.remove();
    items.delete(id);
  }
  entries.forEach((entry, place) => {
    if (!items.has(entry.id)) items.set(entry.id, make(entry));
    const { node, update } = items.get(entry.id);
    update(entry);
    if (list.children[place] !== node) list.insertBefore(node, list.children[place] ?? null);
  });
}
