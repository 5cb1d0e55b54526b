// The form that checks a spec as it is typed, and submits it.

import { CodeBox } from "./codebox.js";
import { $, element, guarded, paragraph, shown } from "./dom.js";
import * as drafts from "./drafts.js";
import { valueOf, withKey } from "./edits.js";
import { help } from "./help.js";
import { get, post } from "./service.js";
import { asYaml, keyAt, locate } from "./text.js";

const FIRST = "frank2018-fig3";
const OWN_DATA = "my measurements";
const INVITATION = `# Drop a file of measurements here, or choose one below.
# You get a spec that fits and forecasts it,
# with comments that say what to change.
`;
const box = new CodeBox($("#spec"), { changed, moved });
let presets = [];
let timer;
let listener;

/** It gets what the check of the spec found, or null if that failed. */
export const whenChecked = (action) => (listener = action);

export const specText = () => box.text;

/** The spec as plain data, unchecked. It is null if the text is not valid YAML, and {} if the text is empty. */
export const specValue = () => valueOf(box.text);

/**
 * Sets the key at a path such as ["observations", "format", "origin"], or removes it if the value is undefined.
 * Comments and layout stay, and Undo takes the edit back. It throws if the text is not valid YAML.
 */
export const setKey = (path, value) => setKeys([[path, value]]);

/** Several pairs of a path and a value, as one edit. */
export function setKeys(changes) {
  box.replace(changes.reduce((text, [path, value]) => withKey(text, path, value), box.text));
}

/** Replaces the whole text, and keeps no draft of the old one. */
export const rewrite = (text) => box.replace(text);

const isBlank = () => JSON.stringify(specValue()) === "{}";

/** Whether the text is empty, only comments, or a preset as it came. */
export const holdsNoOwnSpec = () => isBlank() || presets.some((preset) => asYaml(preset.spec) === box.text);

function explain(problem) {
  const place = locate(box.text, problem);
  if (!place || !problem.field) return paragraph("error", [problem.field, problem.message].filter(Boolean).join(": "));
  const onclick = () => box.select(place);
  const line = box.text.slice(0, place[0]).split("\n").length;
  const link = element("button", { type: "button", className: "link", onclick }, `Line ${line}, ${problem.field}`);
  return paragraph("error", link, `: ${problem.message}`);
}

function size({ spec: { search }, points, members, runs, store_bytes, core_seconds, warnings }) {
  const work = `${shown(store_bytes / 1e6)} MB, roughly ${shown(core_seconds)} core-seconds`;
  const count = search ? `A search of at most ${shown(runs)} runs` : `${shown(runs)} runs (${shown(points)} × ${shown(members)} members)`;
  return [paragraph("", `${count}, ${work}.`), ...warnings.map((warning) => paragraph("warning", warning))];
}

async function check() {
  const text = box.text;
  const answer = await post("validate", text).catch((error) => error);
  if (text !== box.text) return;
  const failed = answer instanceof Error;
  if (failed && !answer.status) timer = setTimeout(check, 1000);
  const problems = answer.errors?.length ? answer.errors : [{ field: "", message: answer.message }];
  $("#verdict").replaceChildren(...(failed ? problems.map(explain) : size(answer)));
  if (isBlank()) $("#verdict").replaceChildren(paragraph("quiet", "Type a spec, choose a preset, or drop a file."));
  $("#run").disabled = $("#advise").disabled = failed;
  box.mark(failed ? problems.map((problem) => locate(text, problem)).filter(Boolean) : []);
  listener?.(failed ? null : answer);
}

function changed() {
  drafts.keep(box.text);
  clearTimeout(timer);
  timer = setTimeout(check, 300);
}

async function moved() {
  const key = keyAt(box.text, box.cursor);
  $("#help").textContent = key ? await help(key, box.text) : "";
}

function listDrafts() {
  const option = ({ text, time }) => {
    const name = text.match(/^name: *(.*)/m)?.[1].slice(0, 30) ?? "no name";
    return element("option", { value: text }, `${name}, ${new Date(time).toLocaleString()}`);
  };
  $("#drafts").replaceChildren(element("option", { value: "", disabled: true, selected: true }, "restore one"), ...drafts.earlier().map(option));
  $("#drafts").parentNode.hidden = !drafts.earlier().length;
}

/** Replaces the whole text. The old text becomes an earlier draft, unless it is a preset. */
export function edit(text, name = "") {
  const before = box.text || drafts.latest();
  if (before !== text && before !== INVITATION && !presets.some((preset) => asYaml(preset.spec) === before)) drafts.setAside(before);
  listDrafts();
  $("#preset").value = name;
  $("#description").textContent = presets.find((preset) => preset.name === name)?.description ?? "";
  box.replace(text);
  changed();
}

function choose(name) {
  edit(name === OWN_DATA ? INVITATION : asYaml(presets.find((preset) => preset.name === name).spec), name);
}

export async function start(route, text) {
  location.hash = `#/experiments/${(await post(route, text)).id}`;
}

export async function loadPresets() {
  if (presets.length) return;
  presets = await get("presets");
  const own = element("option", { value: "", disabled: true }, "your own spec");
  const names = [OWN_DATA, ...presets.map(({ name }) => name)];
  $("#preset").replaceChildren(own, ...names.map((name) => element("option", {}, name)));
  const draft = box.text || drafts.latest();
  if (draft) edit(draft, presets.find((preset) => asYaml(preset.spec) === draft)?.name);
  else choose(FIRST);
}

$("#undo").onclick = () => box.undo();
$("#redo").onclick = () => box.redo();
$("#spec-label").onclick = () => box.focus();
$("#preset").onchange = (event) => choose(event.target.value);
$("#editor").onsubmit = guarded(() => start("experiments", box.text));
$("#advise").onclick = guarded(() => start("advice", box.text));
$("#drafts").onchange = (event) => edit(event.target.value);
