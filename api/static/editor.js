// The form that checks a spec as it is typed, and submits it.

import { $, element, guarded, paragraph, shown } from "./dom.js";
import { get, post } from "./service.js";
import { asYaml, locate, withData } from "./text.js";

const FIRST = "frank2018-fig3";
const spec = $("#spec");
let presets = [];
let timer;

function mark([start, end] = [0, 0]) {
  const text = spec.value;
  $("#marks").replaceChildren(text.slice(0, start), element("mark", {}, text.slice(start, end)), `${text.slice(end)}\n`);
}

function explain(problem) {
  const place = locate(spec.value, problem);
  if (!place || !problem.field) return paragraph("error", [problem.field, problem.message].filter(Boolean).join(": "));
  const onclick = () => {
    spec.focus();
    spec.setSelectionRange(...place);
  };
  const line = spec.value.slice(0, place[0]).split("\n").length;
  const link = element("button", { type: "button", className: "link", onclick }, `Line ${line}, ${problem.field}`);
  return paragraph("error", link, `: ${problem.message}`);
}

function reading({ rows, time, columns, missing }) {
  const uses = columns.slice(0, 12).map(({ name, role }) => `${name} (${role})`);
  const span = `${shown(rows)} rows from ${time.first} to ${time.last}`;
  return `The data has ${span}: ${uses.join(", ")}. Missing values: ${shown(missing)}.`;
}

function size({ points, members, runs, store_bytes, core_seconds, data, warnings }) {
  const work = `${shown(store_bytes / 1e6)} MB, roughly ${shown(core_seconds)} core-seconds`;
  const summary = `${shown(runs)} runs (${shown(points)} × ${shown(members)} members), ${work}.`;
  const read = data ? [paragraph("", reading(data))] : [];
  return [paragraph("", summary), ...read, ...warnings.map((warning) => paragraph("warning", warning))];
}

async function check() {
  const text = spec.value;
  const answer = await post("validate", text).catch((error) => error);
  if (text !== spec.value) return;
  const failed = answer instanceof Error;
  if (failed && !answer.status) timer = setTimeout(check, 1000);
  const problems = answer.errors?.length ? answer.errors : [{ field: "", message: answer.message }];
  $("#verdict").replaceChildren(...(failed ? problems.map(explain) : size(answer)));
  spec.ariaInvalid = $("#run").disabled = $("#advise").disabled = failed;
  mark((failed && locate(text, problems[0])) || undefined);
}

function changed() {
  mark();
  sessionStorage.setItem("twinrun-draft", spec.value);
  clearTimeout(timer);
  timer = setTimeout(check, 300);
}

export function edit(text, name = "") {
  $("#preset").value = name;
  $("#description").textContent = presets.find((preset) => preset.name === name)?.description ?? "";
  spec.value = text;
  changed();
}

const choose = (name) => edit(asYaml(presets.find((preset) => preset.name === name).spec), name);

export async function start(route, text) {
  location.hash = `#/experiments/${(await post(route, text)).id}`;
}

export async function loadPresets() {
  if (presets.length) return;
  presets = await get("presets");
  const own = element("option", { value: "", disabled: true }, "your own");
  $("#preset").replaceChildren(own, ...presets.map(({ name }) => element("option", {}, name)));
  const draft = sessionStorage.getItem("twinrun-draft");
  if (draft) edit(draft, presets.find((preset) => asYaml(preset.spec) === draft)?.name);
  else choose(FIRST);
}

spec.oninput = changed;
$("#preset").onchange = (event) => choose(event.target.value);
$("#editor").onsubmit = guarded(() => start("experiments", spec.value));
$("#advise").onclick = guarded(() => start("advice", spec.value));
$("#upload").onchange = guarded(async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  const { id, data, warnings } = await post("datasets", file, "application/octet-stream");
  const found = data ? ` ${reading(data)}` : "";
  $("#uploaded").textContent = `${file.name} is uploaded.${found} ${warnings.join(" ")}`;
  target.value = "";
  edit(withData(spec.value, id));
});
