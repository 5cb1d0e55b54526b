// A spec that the service writes for a file. Until the user edits it, each correction has it written anew,
// since its time step and its ranges depend on how the file is read.

import { query } from "./dom.js";
import { edit, rewrite, specText } from "./editor.js";
import { fileName } from "./files.js";
import { request } from "./service.js";
import { read, write } from "./storage.js";

const KEY = "twinrun-starting-spec";
let latest = read(KEY, {});

async function written(id, format) {
  const name = fileName(id)?.replace(/(?<=.)\.\w+$/, "").slice(0, 50);
  const answer = await request(`datasets/${id}/spec?${query({ name, format: JSON.stringify(format) })}`);
  return { id, format, text: await answer.text() };
}

function remember(spec) {
  latest = spec;
  write(KEY, spec);
}

export const holdsStartingSpec = () => latest.text === specText();

/** What the editor held becomes an earlier draft. */
export async function startFrom(id, format = {}) {
  remember(await written(id, format));
  edit(latest.text);
}

/** The answer is false, and nothing changes, if the user has edited the spec before the new one arrives. */
export async function startAgainWith(key, value) {
  if (!holdsStartingSpec()) return false;
  const spec = await written(latest.id, { ...latest.format, [key]: value });
  if (!holdsStartingSpec()) return false;
  remember(spec);
  rewrite(spec.text);
  return true;
}
