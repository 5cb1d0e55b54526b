// Uploaded files. The service knows each by the id of its content, and the browser remembers its name.

import { post } from "./service.js";
import { read, write } from "./storage.js";

const KEY = "twinrun-file-names";
const MOST = 200;
let names = {};  // those of this tab, in case the storage is forbidden

const known = () => ({ ...read(KEY, {}), ...names });

export const isFileId = (data) => typeof data === "string" && /^[0-9a-f]{32}$/.test(data);

/** It is undefined if another browser or a program uploaded the file. */
export const fileName = (id) => known()[id];

export async function uploadFile(file) {
  const { id } = await post("datasets", file, "application/octet-stream");
  names = { ...names, [id]: file.name };
  write(KEY, Object.fromEntries(Object.entries(known()).slice(-MOST)));
  return id;
}
