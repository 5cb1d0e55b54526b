// A spec as text. The service does the parsing.

const isMapping = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const isBare = (text) => /^[a-z_][\w.-]*( [\w.-]+)*$/i.test(text) && !/^(true|false|null)$/i.test(text);

function inline(value) {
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

/** With `observations.data` set to a dataset's id. */
export function withData(text, id) {
  const edits = [
    [/((?<![\w.])"?data"?: *)[^,}\n]*/, `$1"${id}"`],
    [/^(\s*"?observations"?:\s*\{)/m, `$1"data": "${id}", `],
    [/^(observations: *\n)( +)/m, `$1$2data: "${id}"\n$2`],
    [/\s*$/, `\nobservations:\n  data: "${id}"\n`],
  ];
  return text.replace(...edits.find(([pattern]) => pattern.test(text)));
}
