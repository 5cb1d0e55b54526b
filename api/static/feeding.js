// Giving a live filter a measurement: by a form, or by a line for the shell.

import { element, paragraph, shown } from "./dom.js";
import { curl } from "./exports.js";
import { post } from "./service.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** Other text goes to the service as it is, which reads a date or says what is wrong. */
const parsed = (text) => (NUMBER.test(text) && Number.isFinite(Number(text)) ? Number(text) : text);

const hasManyValues = ({ values, values_total }) => values_total > values.length;

function field(text, properties = {}) {
  const input = element("input", { size: 8, autocomplete: "off", ...properties });
  return { text, input, node: element("label", {}, `${text} `, input) };
}

/** By name, without those that are empty. It is undefined if all are. */
function entered(fields) {
  const pairs = fields.map(({ text, input }) => [text, input.value.trim()]).filter(([, value]) => value);
  return pairs.length ? Object.fromEntries(pairs.map(([name, value]) => [name, parsed(value)])) : undefined;
}

function inOrder({ input }) {
  const words = input.value.trim().split(/\s+/).filter(Boolean);
  return words.length ? words.map((word) => (word === "-" ? null : parsed(word))) : undefined;
}

/** `latest` gives the status that the page shows, and `taken` is called after each measurement. */
export function measurementForm(path, description, latest, taken) {
  const time = field(description.takes_dates ? "Time or date" : "Time", { required: true, size: 10 });
  const isLong = hasManyValues(description);
  const values = isLong
    ? [field(`All ${shown(description.values_total)} values, with spaces between, and - for none`, { size: 40 })]
    : description.values.map((name) => field(name));
  const inputs = description.inputs.map((name) => field(name));
  const outcome = element("div", { role: "status" });
  const row = [time, ...values, ...inputs].map(({ node }) => node);
  let isBusy = false;

  async function send() {
    const before = latest();
    const measurement = {
      time: parsed(time.input.value.trim()),
      values: isLong ? inOrder(values[0]) : entered(values),
      inputs: entered(inputs),
    };
    const status = await post(`${path}/measurements`, JSON.stringify(measurement), "application/json");
    const isUnused = measurement.values && status.measurements === before.measurements;
    const notes = status.warnings.filter((warning) => !before.warnings.includes(warning));
    const text = isUnused ? "Nothing new was taken. A measurement that is sent twice counts once." : "Taken.";
    outcome.replaceChildren(paragraph("", text), ...notes.map((note) => paragraph("warning", note)));
    for (const { input } of values) input.value = "";
    time.input.focus();
    time.input.select();
    taken();
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    await send().catch((error) => outcome.replaceChildren(paragraph("error", error.message)));
    isBusy = false;
  }

  const submit = element("button", { className: "primary" }, "Send");
  const hint = paragraph("quiet", "Leave out what was not measured. With only a time, the filter moves on to it.");
  return element("form", { onsubmit }, element("div", { className: "row" }, ...row, submit), outcome, hint);
}

/** It sends a measurement at this time, whose values stand in for real ones. */
export function feedingLine(path, description, time) {
  const sending = (type, data) => curl(`${path}/measurements`, `-H "Content-Type: ${type}" ${data}`);
  if (hasManyValues(description) || description.takes_records) return sending("text/csv", "--data-binary @rows.csv");
  const ones = (names) => (names.length ? Object.fromEntries(names.map((name) => [name, 1])) : undefined);
  const body = JSON.stringify({ time, values: ones(description.values), inputs: ones(description.inputs) });
  return sending("application/json", `-d '${body.replaceAll("'", "'\\''")}'`);
}
