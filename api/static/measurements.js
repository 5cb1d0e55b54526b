// Uploading a file of measurements, and following the file that the spec names.

import { blameCorrection, showCorrections } from "./corrections.js";
import { $, guarded, paragraph, query } from "./dom.js";
import { holdsNoOwnSpec, setKey, specValue, whenChecked } from "./editor.js";
import { fileName, isFileId, uploadFile } from "./files.js";
import { hidePreview, showPreview } from "./preview.js";
import { clearRefusal, showRefusal } from "./refusals.js";
import { get } from "./service.js";
import { holdsStartingSpec, startFrom } from "./starter.js";
import { isMapping } from "./text.js";

let asked = {};  // the latest request for a preview, which serves until the file or its format changes

const formatOf = ({ format }) => (isMapping(format) ? format : {});

function previewOf(observations, checked) {
  const { data, series } = observations;
  const records = checked?.data?.records !== undefined;
  const format = JSON.stringify(formatOf(observations));
  const path = `datasets/${data}/preview?${query({ format, series, records: records || null })}`;
  if (path !== asked.path) asked = { path, answer: get(path).catch((error) => error) };
  return asked.answer;
}

async function follow(checked) {
  const spec = specValue();
  if (!spec) return;  // the text is being typed, and is not valid YAML yet
  const { observations } = spec;
  $("#file").hidden = !isFileId(observations?.data);
  if ($("#file").hidden) {
    asked = {};
    return hidePreview();
  }
  const answer = previewOf(observations, checked);
  const preview = await answer;
  if (answer !== asked.answer) return;
  const name = fileName(observations.data) ?? "The file";
  const error = preview instanceof Error ? preview : null;
  const isBlamed = blameCorrection(error);
  if (error) {
    asked = {};
    hidePreview(paragraph("error", `${name} cannot be read. ${isBlamed ? "" : error.message}`));
  } else {
    showPreview(name, preview, checked?.data ?? preview.data);
  }
  await showCorrections(formatOf(observations), preview.data?.columns.map((column) => column.name));
}

/** The user's own spec gets the file as its data. Any other text gives way to a spec that is written for the file. */
async function use(file) {
  clearRefusal($("#upload").closest("label"));
  $("#uploading").textContent = `Reading ${file.name}…`;
  try {
    const id = await uploadFile(file);
    if (holdsNoOwnSpec() || holdsStartingSpec()) await startFrom(id);
    else setKey(["observations", "data"], id);
  } catch (error) {
    const cause = file.size ? error.message : "it is empty";
    $("#upload").focus();
    showRefusal($("#upload"), `${file.name} was not used: ${cause}`);
  } finally {
    $("#uploading").textContent = "";
  }
}

whenChecked(follow);

$("#start-from-file").addEventListener("click", guarded(() => {
  const { observations } = specValue() ?? {};
  return isFileId(observations?.data) && startFrom(observations.data, formatOf(observations));
}));

$("#upload").addEventListener("change", async ({ target }) => {
  if (target.files.length) await use(target.files[0]);
  target.value = "";
});

// Anywhere on the editor's page, since the browser would leave the page for a file that is dropped beside the form.
addEventListener("dragover", (event) => {
  if ($("#home").hidden || !event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  $("#editor").classList.add("dragging");
});
addEventListener("dragleave", () => $("#editor").classList.remove("dragging"));
addEventListener("drop", (event) => {
  $("#editor").classList.remove("dragging");
  const [file] = event.dataTransfer.files;
  if ($("#home").hidden || !file) return;
  event.preventDefault();
  use(file);
});
