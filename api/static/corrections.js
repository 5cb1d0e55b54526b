// The fields that correct how a file is read. Each sets one key of `observations.format` in the spec.

import { $, element } from "./dom.js";
import { setKey } from "./editor.js";
import { schema } from "./help.js";
import { joinList, splitList } from "./lists.js";
import { clearRefusal, showRefusal } from "./refusals.js";
import { startAgainWith } from "./starter.js";

const fields = [...$("#format").querySelectorAll("input")];
const applied = new Map(fields.map((field) => [field, ""]));  // the text of each, as the spec has it
let columns = [];
let queue = Promise.resolve();
let waiting = 0;

const hasDecimalComma = (text) => /^[-+]?\d+(\.\d{3})*,\d+(e[-+]?\d+)?$/i.test(text);
const isColumn = (text) => columns.some((name) => name.toLowerCase() === text.toLowerCase());
const IS_ONE_VALUE = { missing: hasDecimalComma, ignore: isColumn };

const numberOrText = (text) => (/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : text);

/** It is undefined for an empty field, which removes the key. */
function valueOf({ name, value }) {
  const text = value.trim();
  if (!text) return undefined;
  if (name === "ignore") return splitList(text, isColumn);
  if (name === "missing") return splitList(text, hasDecimalComma).map(numberOrText);
  if (name === "time_column") return text;
  const isDecimal = hasDecimalComma(text) && !/^[-+]?[1-9]\d*,\d{3}$/.test(text);  // 1,000 may be a thousand
  return numberOrText(isDecimal ? text.replace(",", ".") : text);
}

async function apply(field, value) {
  clearRefusal(field.closest("label"));
  try {
    if (!(await startAgainWith(field.name, value))) setKey(["observations", "format", field.name], value);
  } catch (error) {
    showRefusal(field, error.message);
  }
}

/** Corrections are applied in the order in which they were made. */
function correct(field) {
  if (field.value === applied.get(field)) return;
  applied.set(field, field.value);
  const value = valueOf(field);
  waiting += 1;
  queue = queue.then(() => apply(field, value)).finally(() => (waiting -= 1));
}

function offer(list, values) {
  $(list).replaceChildren(...values.map((value) => element("option", { value })));
}

/** Shows the spec's format, except in a field that is being typed in. `names` are those of the file's columns. */
export async function showCorrections(format, names) {
  if (names) columns = names;
  offer("#column-names", columns);
  for (const field of fields) {
    if (waiting || field.value !== applied.get(field)) continue;
    const value = format[field.name] ?? "";
    const text = Array.isArray(value) ? joinList(value, IS_ONE_VALUE[field.name] ?? isColumn) : String(value);
    if (text !== field.value) field.value = text;
    applied.set(field, text);
  }
  const keys = (await schema())?.$defs.Format.properties;
  const choices = (key) => keys?.[key].anyOf.flatMap((each) => each.enum ?? []) ?? [];
  offer("#date-orders", choices("date_order"));
  offer("#decimal-marks", choices("decimal"));
}

/** Shows an error beside the field whose key it names, if there is one. The answer says whether there is. */
export function blameCorrection(error) {
  clearRefusal($("#format"));
  const key = error?.message.match(/observations\.format\.(\w+)/)?.[1];
  const field = fields.find(({ name }) => name === key);
  if (field) showRefusal(field, error.message);
  return Boolean(field);
}

for (const field of fields) {
  field.addEventListener("change", () => correct(field));
  field.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();  // it would run the experiment
    correct(field);
  });
}
