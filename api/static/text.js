// A spec as text. The service does the parsing.

export const isMapping = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const isBare = (text) => /^[a-z_][\w.-]*( [\w.-]+)*$/i.test(text) && !/^(true|false|null)$/i.test(text);

export function inline(value) {
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (isMapping(value)) return `{${Object.entries(value).map(([k, v]) => `${inline(k)}: ${inline(v)}`).join(", ")}}`;
  return typeof value === "string" && isBare(value) ? value : JSON.stringify(value);
}

export function asYaml(spec, indent = "") {
  return Object.entries(spec).map(([key, value]) => {
    const block = isMapping(value) && Object.keys(value).length && (!indent || inline(value).length > 50);
    return `${indent}${inline(key)}:${block ? `\n${asYaml(value, `${indent}  `)}` : ` ${inline(value)}\n`}`;
  }).join("");
}

/** The start and end of the key that a problem is about, or of as much of its path as is there. */
export function locate(text, { field, message }) {
  const line = !field && message.match(/line (\d+)/);
  if (line) {
    const lines = text.split("\n").slice(0, line[1]);
    const end = lines.join("\n").length;
    return [end - lines.at(-1).length, end];
  }
  let found = null;
  for (const key of field.split(".")) {
    const pattern = new RegExp(`(?<![\\w-])${key.replace(/[^\w ]/g, ".")}(?=["']?\\s*:|\\.)`, "g");
    pattern.lastIndex = found?.[1] ?? 0;
    const match = key && pattern.exec(text);
    if (match) found = [match.index, pattern.lastIndex];
  }
  return found;
}

/** The key at the cursor or just before it on its line, and the top-level section that it is in. */
export function keyAt(text, place) {
  const line = text.lastIndexOf("\n", place - 1) + 1;
  const keys = [...text.slice(line).split("\n")[0].matchAll(/([\w.]+)["']?\s*:/g)];
  const path = (keys.findLast((each) => line + each.index <= place) ?? keys[0])?.[1].split(".");
  const section = [...text.slice(0, line + (keys[0]?.[0].length ?? 0) + 3).matchAll(/^(?:  "|)(\w+)"?:/gm)].at(-1)?.[1];
  return path && { key: path.at(-1), section: path.length > 1 ? path[0] : section };
}
