// From a problem to its place in a spec's text, and from the cursor to its key. Both go by the parser's nodes.

import { endOf, isBlank, lineEnd, lineStart, nameOf, parse } from "./nodes.js";
import { isAlias, isMap, isScalar, isSeq } from "./vendor.js";

const resolved = (node, document) => (isAlias(node) ? node.resolve(document) : node);

/** A mapping's own pairs, and then those that it merges in with `<<`. */
function pairsOf(map, document, seen = new Set()) {
  if (!isMap(map) || seen.has(map)) return [];
  seen.add(map);
  const merge = resolved(map.items.find((pair) => nameOf(pair) === "<<")?.value, document);
  const merged = isSeq(merge) ? merge.items : [merge];
  return [...map.items, ...merged.flatMap((each) => pairsOf(resolved(each, document), document, seen))];
}

const withDots = (path) => path.replace(/\[(\d+)\]/g, ".$1");

/** Of each entry: its name, the node that shows where it is, and its value. */
function entriesOf(node, document) {
  if (isSeq(node)) return node.items.map((item, index) => ({ name: String(index), shown: item, value: item }));
  const pairs = pairsOf(node, document).filter((pair) => nameOf(pair) !== undefined);
  return pairs.map((pair) => ({ name: withDots(nameOf(pair)), shown: pair.key, value: pair.value }));
}

/** The entry that covers most of a dotted path, and the rest of the path. A key may itself have dots. */
function deepest(node, path, document) {
  let best = null;
  for (const entry of entriesOf(resolved(node, document), document)) {
    if (!`${path}.`.startsWith(`${entry.name}.`)) continue;
    const rest = path.slice(entry.name.length + 1);
    const found = (rest && deepest(entry.value, rest, document)) || { ...entry, rest };
    if (!best || found.rest.length < best.rest.length) best = found;
  }
  return best;
}

function wholeLine(text, number) {
  const lines = text.split("\n").slice(0, number);
  const end = lines.join("\n").length;
  const line = lines.at(-1);
  return [end - (line.trim() ? line.trimStart() : line).length, end];
}

/** For each problem, the start and end of what is at fault, or of as much of its path as is there; or null. */
export function locate(text, problems) {
  const document = parse(text);
  return problems.map(({ field, source = field, message }) => {
    if (!field) {
      const line = message.match(/.*\(line (\d+), column \d+\)/s)?.[1];
      return line ? wholeLine(text, Number(line)) : null;
    }
    const found = deepest(document.contents, withDots(source), document);
    if (!found) return null;
    const isAboutValue = !found.rest && isScalar(found.value) && !isBlank(found.value) && /, not /.test(message);
    const [start, end] = (isAboutValue ? found.value : found.shown).range;
    return [start, Math.min(end, lineEnd(text, start))];
  });
}

/** Every pair below a node in the order of the text, with the keys and indices that lead to it. */
function* allPairs(node, path = []) {
  for (const [index, item] of (node?.items ?? []).entries()) {
    if (isSeq(node)) {
      yield* allPairs(item, [...path, index]);
    } else if (nameOf(item)) {
      yield { pair: item, path: [...path, nameOf(item)] };
      yield* allPairs(item.value, [...path, nameOf(item)]);
    }
  }
}

/** The path of the key that the cursor is on or after in its line, or else of the key whose value it is in. */
export function pathAt(text, document, cursor) {
  const pairs = [...allPairs(document.contents)];
  const start = ({ pair }) => pair.key.range[0];
  const [from, to] = [lineStart(text, cursor), lineEnd(text, cursor)];
  const inLine = pairs.filter((each) => from <= start(each) && start(each) <= to);
  const before = inLine.findLast((each) => start(each) <= cursor);
  const around = pairs.findLast((each) => start(each) <= cursor && cursor <= endOf(each.pair));
  return (before ?? inLine[0] ?? around)?.path;
}
