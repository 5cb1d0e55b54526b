// The form that checks a spec as it is typed, and submits it.

import { $, element, guarded, paragraph, shown } from "./dom.js";
import * as drafts from "./drafts.js";
import { help } from "./help.js";
import { get, post } from "./service.js";
import { asYaml, keyAt, locate } from "./text.js";

const FIRST = "frank2018-fig3";
const spec = $("#spec");
let presets = [];
let timer;
let listener;

/** It gets what the check of the spec found, or null if that failed. */
export const whenChecked = (action) => (listener = action);

/** The lines behind the text, which have the numbers, and a mark at each of these places. */
function mark(places = []) {
  let first = 0;
  $("#marks").replaceChildren(...spec.value.split("\n").map((line) => {
    const place = places.find(([start]) => start >= first && start <= first + line.length);
    const [start, end] = (place ?? []).map((each) => each - first);
    first += line.length + 1;
    const parts = place ? [line.slice(0, start), element("mark", {}, line.slice(start, end)), line.slice(end)] : [line];
    return element("div", {}, ...parts);
  }));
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

function size({ spec: { search }, points, members, runs, store_bytes, core_seconds, warnings }) {
  const work = `${shown(store_bytes / 1e6)} MB, roughly ${shown(core_seconds)} core-seconds`;
  const count = search ? `A search of at most ${shown(runs)} runs` : `${shown(runs)} runs (${shown(points)} × ${shown(members)} members)`;
  return [paragraph("", `${count}, ${work}.`), ...warnings.map((warning) => paragraph("warning", warning))];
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
  mark(failed ? problems.map((problem) => locate(text, problem)).filter(Boolean) : []);
  listener?.(failed ? null : answer);
}

function changed() {
  mark();
  drafts.keep(spec.value);
  clearTimeout(timer);
  timer = setTimeout(check, 300);
}

function listDrafts() {
  const option = ({ text, time }) => {
    const name = text.match(/^name: *(.*)/m)?.[1].slice(0, 30) ?? "no name";
    return element("option", { value: text }, `${name}, ${new Date(time).toLocaleString()}`);
  };
  $("#drafts").replaceChildren(element("option", { value: "", disabled: true, selected: true }, "restore one"), ...drafts.earlier().map(option));
  $("#drafts").parentNode.hidden = !drafts.earlier().length;
}

/** What it replaces is set aside, unless that is a preset. */
export function edit(text, name = "") {
  const before = spec.value || drafts.latest();
  if (before !== text && !presets.some((preset) => asYaml(preset.spec) === before)) drafts.setAside(before);
  listDrafts();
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
  const draft = spec.value || drafts.latest();
  if (draft) edit(draft, presets.find((preset) => asYaml(preset.spec) === draft)?.name);
  else choose(FIRST);
}

spec.oninput = changed;
$("#preset").onchange = (event) => choose(event.target.value);
$("#editor").onsubmit = guarded(() => start("experiments", spec.value));
$("#advise").onclick = guarded(() => start("advice", spec.value));
$("#drafts").onchange = (event) => edit(event.target.value);
spec.onkeyup = spec.onclick = async () => {
  const key = keyAt(spec.value, spec.selectionStart);
  $("#help").textContent = key ? await help(key, spec.value) : "";
};
