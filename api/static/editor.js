// The form that checks a spec as it is typed, and submits it.

import { CodeBox } from "./codebox.js";
import { $, element, guarded, paragraph, shown } from "./dom.js";
import * as drafts from "./drafts.js";
import { valueOf, withKey } from "./edits.js";
import { help, schema } from "./help.js";
import { dataOf, parse } from "./nodes.js";
import { locate, pathAt } from "./places.js";
import { get, post } from "./service.js";
import { asYaml } from "./text.js";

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

/** With a link to its place in the text, if it has one. */
function explain({ field, source = field, message }, place) {
  if (!place) return paragraph("error", [source, message].filter(Boolean).join(": "));
  const line = box.text.slice(0, place[0]).split("\n").length;
  const name = [`Line ${line}`, field].filter(Boolean).join(", ");
  const link = element("button", { type: "button", className: "link", onclick: () => box.select(place) }, name);
  return paragraph("error", link, `: ${field ? message : message.replace(/ \(line \d+, column \d+\)/, "")}`);
}

/** From the top of the text down. */
function showProblems({ errors, message }) {
  const problems = errors?.length ? errors : [{ field: "", message }];
  const places = locate(box.text, problems);
  const start = (n) => places[n]?.[0] ?? Number.MAX_SAFE_INTEGER;
  const order = [...places.keys()].sort((a, b) => start(a) - start(b));
  $("#verdict").replaceChildren(...order.map((n) => explain(problems[n], places[n])));
  box.mark(places.filter(Boolean));
  box.reveal($("#below"));
}

function showSize({ spec: { search }, points, members, runs, store_bytes, core_seconds, warnings }) {
  const work = `${shown(store_bytes / 1e6)} MB, roughly ${shown(core_seconds)} core-seconds`;
  const sweep = `${shown(runs)} runs (${shown(points)} × ${shown(members)} members)`;
  const size = paragraph("", `${search ? `A search of at most ${shown(runs)} runs` : sweep}, ${work}.`);
  $("#verdict").replaceChildren(size, ...warnings.map((warning) => paragraph("warning", warning)));
  box.mark([]);
}

async function check() {
  const text = box.text;
  const answer = await post("validate", text).catch((error) => error);
  if (text !== box.text) return;
  const failed = answer instanceof Error;
  if (failed && !answer.status) timer = setTimeout(check, 1000);
  if (isBlank()) $("#verdict").replaceChildren(paragraph("quiet", "Type a spec, choose a preset, or drop a file."));
  else if (failed) showProblems(answer);
  else showSize(answer);
  $("#run").disabled = $("#advise").disabled = failed;
  listener?.(failed ? null : answer);
}

function changed() {
  drafts.keep(box.text);
  clearTimeout(timer);
  timer = setTimeout(check, 300);
}

/** The page does not scroll under the mouse, which may be about to drag or to click again. */
async function moved(isByPointer) {
  const whole = await schema();
  const document = parse(box.text);
  const path = pathAt(box.text, document, box.cursor);
  $("#help").textContent = whole && path ? help(path, dataOf(document) ?? {}, whole) : "";
  if (!isByPointer) box.reveal($("#below"));
}

function listDrafts() {
  const item = ({ text, time }) => {
    const name = String(dataOf(parse(text))?.name ?? "no name").slice(0, 30);
    const onclick = () => {
      $("#drafts").open = false;
      edit(text);
      box.focus();
    };
    const label = `${name}, ${new Date(time).toLocaleString()}`;
    return element("li", {}, element("button", { type: "button", className: "link", onclick }, label));
  };
  $("#drafts ul").replaceChildren(...drafts.earlier().map(item));
  $("#drafts").hidden = !drafts.earlier().length;
}

/** Replaces the whole text. The old text becomes an earlier draft, unless it is a preset. */
export function edit(text, name = "") {
  const before = box.text || drafts.latest();
  const isReadyMade = before === INVITATION || presets.some((preset) => asYaml(preset.spec) === before);
  if (before !== text && !isReadyMade) drafts.setAside(before);
  listDrafts();
  $("#preset").value = name;
  $("#description").textContent = presets.find((preset) => preset.name === name)?.description ?? "";
  $("#help").textContent = "";
  box.load(text);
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
