// Setting or removing one key in a spec's text, and leaving the rest as the user wrote it.

import { comments, dataOf, endOf, isBlank, lineEnd, lineStart, nameOf, parse } from "./nodes.js";
import { inline, isMapping } from "./text.js";
import { isMap, isScalar } from "./vendor.js";

/** Null if the text is not a YAML mapping. */
export function valueOf(text) {
  const document = parse(text);
  return document.errors.length ? null : dataOf(document);
}

const at = (value, path) => path.reduce((inner, key) => inner?.[key], value);

/** A copy of plain data with the value at a path. */
function changed(data, [key, ...rest], value) {
  if (key === undefined) return value;
  const copy = isMapping(data) ? { ...data } : {};
  copy[key] = changed(copy[key], rest, value);
  if (copy[key] === undefined) delete copy[key];
  return copy;
}

const splice = (text, from, to, insert = "") => text.slice(0, from) + insert + text.slice(to);

const indentAt = (text, offset) => " ".repeat(offset - lineStart(text, offset));

const startsLine = (text, offset) => !text.slice(lineStart(text, offset), offset).trim();

/** Replaces a stretch that starts in this pair's line. The comments in the stretch move above that line. */
function rewrite(text, pair, from, to, insert) {
  const line = lineStart(text, pair.key.range[0]);
  const indent = text.slice(line).match(/^ */)[0];
  const inside = comments(text).filter(([start]) => from <= start && start < to);
  const kept = inside.map((place) => `${indent}${text.slice(...place)}\n`).join("");
  return splice(splice(text, from, to, insert), line, line, kept);
}

function replaceValue(text, pair, written) {
  const { key, value } = pair;
  const isOneLine = !isBlank(value) && !text.slice(key.range[1], endOf(pair)).includes("\n");
  if (isOneLine) return splice(text, value.range[0], endOf(pair), written);
  const anchor = value?.anchor ? `&${value.anchor} ` : "";
  const end = key.range[1] + text.slice(key.range[1], endOf(pair)).trimEnd().length;
  return rewrite(text, pair, key.range[1], end, `: ${anchor}${written}`);
}

function addPair(text, map, written) {
  if (!isMap(map)) return `${text}${/[^\n]$/.test(text) ? "\n" : ""}${written}\n`;
  const last = map.items.at(-1);
  if (!last) return splice(text, map.range[0] + 1, map.range[0] + 1, written);
  const start = last.key.range[0];
  const end = text.slice(0, endOf(last)).trimEnd().length;
  if (map.flow && !startsLine(text, start)) return splice(text, end, end, `, ${written}`);
  const line = `\n${indentAt(text, start)}${written}`;
  if (!map.flow) return splice(text, lineEnd(text, end), lineEnd(text, end), line);
  const comma = text[end] === "," ? 1 : 0;
  const after = Math.min(lineEnd(text, end), map.range[1] - 1);
  return splice(splice(text, after, after, line), end, end + comma, ",");
}

function removePair(text, map, pair) {
  const start = pair.key.range[0];
  const end = text.slice(0, endOf(pair)).trimEnd().length;
  const comma = map.flow ? (text.slice(end).match(/^\s*,/)?.[0] ?? "") : "";
  const after = end + comma.length + text.slice(end + comma.length).match(/^ */)[0].length;
  const isAlone = startsLine(text, start) && after === lineEnd(text, after);
  const [from, to] = isAlone ? [lineStart(text, start), after + 1] : [start, after];
  const shorter = rewrite(text, pair, from, to, "");
  const previous = map.items.at(-2);
  if (!map.flow || comma || !previous) return shorter;
  // JSON allows no comma after the last pair.
  const previousEnd = endOf(previous);
  return shorter.slice(0, previousEnd) + shorter.slice(previousEnd).replace(/^ *,( *(?=}))?/, "");
}

/** The innermost mapping on the path that is written out in place, and how many keys lead to it. */
function descend(root, path) {
  let map = root;
  for (const [depth, key] of path.entries()) {
    const pair = map?.items?.find((each) => nameOf(each) === key);
    if (depth === path.length - 1 || !isMap(pair?.value)) return { map, pair, depth };
    map = pair.value;
  }
}

/** The text with the value at a path of keys. A value that is undefined removes the key. */
export function withKey(text, path, value) {
  const spec = valueOf(text);
  if (!spec) {
    const message = `${path.join(".")} cannot be set, since the spec is not valid YAML. Correct the marked line first.`;
    throw Object.assign(new Error(message), { status: 422 });
  }
  const old = at(spec, path);
  if (JSON.stringify(old) === JSON.stringify(value)) return text;
  const root = parse(text).contents;
  const { map, pair, depth } = descend(root, path);
  if (isMap(pair?.value) && isMapping(value) && Object.keys(value).length) {
    const keys = new Set([...Object.keys(value), ...Object.keys(old)]);
    return [...keys].reduce((edited, key) => withKey(edited, [...path, key], value[key]), text);
  }
  const isJson = root?.flow && isScalar(root.items[0]?.key) && root.items[0].key.type === "QUOTE_DOUBLE";
  const write = isJson ? JSON.stringify : inline;
  const inner = changed(at(spec, path.slice(0, depth + 1)), path.slice(depth + 1), value);
  if (inner !== undefined) {
    return pair ? replaceValue(text, pair, write(inner)) : addPair(text, map, `${write(path[depth])}: ${write(inner)}`);
  }
  const parent = path.slice(0, -1);
  if (pair && (map.items.length > 1 || !depth)) return removePair(text, map, pair);
  if (pair && depth > 1 && !map.anchor) return withKey(text, parent, undefined);
  // The key is the last of a section, or comes from a merge with `<<`, so its mapping is written anew.
  return replaceValue(text, descend(root, parent).pair, write(changed(at(spec, parent), path.slice(-1), undefined)));
}
