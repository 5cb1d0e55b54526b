// Writing a spec, or one value of it, as YAML.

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
