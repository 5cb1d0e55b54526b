// What a key means, from the spec's JSON Schema. It is found by the key's path and by the chosen model, filter or
// operator, so a name that two of them share, or that the user made up, never gets another's help.

import { isMapping } from "./text.js";

const TAGS = ["name", "kind"];
let loading;

export function schema() {
  loading ??= fetch("schema.json").then((answer) => answer.json()).catch(() => (loading = null));
  return loading;
}

/** The alternatives that a part of the schema allows. */
function alternatives(part, whole) {
  if (part?.$ref) return alternatives(whole.$defs[part.$ref.split("/").at(-1)], whole);
  return (part?.anyOf ?? part?.oneOf)?.flatMap((each) => alternatives(each, whole)) ?? (isMapping(part) ? [part] : []);
}

const tagOf = ({ properties }) => (properties?.name ?? properties?.kind)?.const;

const split = (key) => String(key).replace(/\[(\d+)\]/g, ".$1").split(".");

/** The value at a list of keys, in data whose own keys may be dotted. */
function lookUp(data, keys) {
  if (!keys.length) return data;
  if (data === null || typeof data !== "object") return undefined;
  const inner = keys.map((_, n) => lookUp(data[keys.slice(0, n + 1).join(".")], keys.slice(n + 1)));
  return inner.findLast((each) => each !== undefined);
}

/** For each swept value, the change that it makes. */
function sweptChanges({ sweep }) {
  const lists = Object.entries(isMapping(sweep) ? sweep : {}).filter(([, values]) => Array.isArray(values));
  return lists.flatMap(([path, values]) => values.map((value) => ({ [path]: value })));
}

/** A path in `cases`, `sweep` or `search.over` stands for another. `changes` are those that hold where it is. */
function meant(path, spec) {
  const [head, name, ...rest] = path;
  if (head === "cases" && rest.length) {
    const [first, second, ...others] = split(rest[0]);
    const own = [first, second, others.join("."), ...rest.slice(1)].filter(Boolean);
    return { keys: first === "search" ? meant(own, spec).keys : rest.flatMap(split), changes: spec.cases?.[name] };
  }
  if (head === "sweep" && name && typeof rest[0] !== "string") {
    const changes = rest.length ? { [name]: spec.sweep?.[name]?.[rest[0]] } : {};
    return { keys: [name, ...rest.slice(1)].flatMap(split), changes };
  }
  return { keys: head === "search" && name === "over" && rest.length === 1 ? split(rest[0]) : path.map(String) };
}

/** The names or kinds that the spec gives to the section at these keys. The nearest setting counts. */
function chosen(keys, spec, changes) {
  const cases = Object.values(isMapping(spec.cases) ? spec.cases : {});
  const tags = (settings) => settings.flatMap((each) => TAGS.flatMap((tag) => lookUp(each, [...keys, tag]) ?? []));
  const found = [[changes], sweptChanges(spec), [spec], cases].map(tags).find((each) => each.length);
  return found ?? (keys.join(".") === "truth.model" ? chosen(["model"], spec, changes) : []);
}

/** Of the alternatives of a part of the schema, those that the spec has chosen, or else the default or all. */
function narrowed(part, tags, whole) {
  const all = alternatives(part, whole);
  const wanted = tags.length ? tags : TAGS.flatMap((tag) => part.default?.[tag] ?? []);
  return wanted.length && all.some(tagOf) ? all.filter((each) => wanted.includes(tagOf(each))) : all;
}

function aboutKey({ description, default: usual }) {
  const isShown = ["number", "string", "boolean"].includes(typeof usual);
  return description && `${description}${isShown ? ` The default is ${usual}.` : ""}`;
}

function aboutTag(sections, all) {
  const summary = sections.length === 1 ? `${sections[0].description?.split("\n\n")[0] ?? ""} ` : "";
  return `${summary}The choices: ${all.flatMap((each) => tagOf(each) ?? []).join(", ")}.`;
}

/** The help for the key at a path of a spec, or "". A name of the user's own gets that of the key around it. */
export function help(path, spec, whole) {
  const { keys, changes } = meant(path, spec);
  let part = whole;
  let found = "";
  for (const [depth, key] of keys.entries()) {
    const parent = keys.slice(0, depth);
    if (parent.join(".") === "truth.model") part = whole.properties.model;
    const all = alternatives(part, whole);
    const sections = narrowed(part, chosen(parent, spec, changes), whole);
    if (TAGS.includes(key) && all.some((each) => each.properties?.[key]?.const)) {
      return `${keys.join(".")}: ${aboutTag(sections, all)}`.replaceAll("`", "");
    }
    const known = sections.flatMap((each) => each.properties?.[key] ?? []);
    const free = sections.flatMap((each) => (/^\d+$/.test(key) && each.items) || each.additionalProperties || []);
    if (known.length ? new Set(known.map(aboutKey)).size > 1 : !free.length) return "";
    part = known[0] ?? { anyOf: free };
    if (known.length) found = aboutKey(part) ? `${[...parent, key].join(".")}: ${aboutKey(part)}` : "";
  }
  return found.replaceAll("`", "");
}
