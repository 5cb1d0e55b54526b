// Uploading a file, showing how it is read, and correcting that in the spec.

import { $, element, guarded, paragraph, query, shown, table } from "./dom.js";
import { setKey, specText, whenChecked } from "./editor.js";
import { schema } from "./help.js";
import { get, post } from "./service.js";
import { isMapping } from "./text.js";

const fields = [...$("#format").querySelectorAll("input")];
const options = (list, values) => $(list).replaceChildren(...values.map((value) => element("option", { value })));
const parsed = () => post("parse", specText());
let uploaded = "";

async function change(changes) {
  const spec = await parsed();
  const observations = isMapping(spec.observations) ? spec.observations : {};
  setKey(["observations"], { ...observations, ...changes(observations) });
}

async function upload(file) {
  if (!file) return;
  const { id } = await post("datasets", file, "application/octet-stream");
  uploaded = `${file.name} is uploaded. `;
  await change(() => ({ data: id }));
}

/** The spec's own check knows what each column is for. If that fails, the file is still read with its format. */
async function show(checked) {
  const observations = (checked?.spec ?? (await parsed().catch(() => ({})))).observations;
  const format = isMapping(observations?.format) ? observations.format : {};
  $("#format").hidden = !/^[0-9a-f]{32}$/.test(observations?.data);
  if ($("#format").hidden) return $("#uploaded").replaceChildren();
  const asked = () => get(`datasets/${observations.data}?${query({ format: JSON.stringify(format) })}`);
  const { data, warnings } = checked ? { data: checked.data, warnings: [] } : await asked().catch((error) => ({ warnings: [error.message] }));
  const span = data && `${shown(data.rows)} rows from ${data.time.first} to ${data.time.last}, which is t = ${shown(data.time.start)} to ${shown(data.time.end, 6)}.`;
  const columns = (data?.columns ?? []).slice(0, 20).map(({ name, role, missing }) => ({ column: name, "read as": role, missing }));
  $("#uploaded").replaceChildren(paragraph("", uploaded, span ?? ""), data ? table(columns) : "", ...warnings.map((each) => paragraph("warning", each)));
  options("#column-names", columns.map(({ column }) => column));
  for (const field of fields) if (field !== document.activeElement) field.value = [format[field.name] ?? []].flat().join(", ");
  const known = (await schema())?.$defs.Format.properties;
  const choices = (key) => known?.[key].anyOf?.flatMap((each) => each.enum ?? []) ?? [];
  options("#time-units", choices("time_unit"));
  options("#date-orders", choices("date_order"));
}

whenChecked(show);

for (const field of fields) {
  const value = (text) => (field.name !== "time_column" && field.name !== "ignore" && text && isFinite(text) ? Number(text) : text);
  field.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();  // it would run the experiment
    field.blur();
    field.focus();
  });
  field.onchange = guarded(() => change(({ format }) => {
    const { [field.name]: _, ...rest } = isMapping(format) ? format : {};
    const text = field.value.trim();
    const given = "list" in field.dataset ? text.split(",").map((each) => value(each.trim())) : value(text);
    return { format: text ? { ...rest, [field.name]: given } : rest };
  }));
}

$("#upload").onchange = guarded(async ({ target }) => {
  await upload(target.files[0]);
  target.value = "";
});
$("#editor").ondragover = (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  $("#editor").classList.add("dragging");
};
$("#editor").ondragleave = () => $("#editor").classList.remove("dragging");
$("#editor").ondrop = (event) => {
  $("#editor").classList.remove("dragging");
  const [file] = event.dataTransfer.files;
  if (file) guarded(() => upload(file))(event);
};
