// A spec's text as the nodes of a YAML parser. A node's `range` starts with the offsets of its two ends.

import { isScalar, parseDocument, yamlLanguage } from "./vendor.js";

/** With `errors` if the text is not valid YAML. The nodes are then the parser's best guess. */
export const parse = (text) => parseDocument(text, { merge: true, prettyErrors: false });

export const nameOf = (pair) => (isScalar(pair.key) ? pair.key.source : undefined);

/** The value of a key that has nothing after its colon. */
export const isBlank = (node) => !node || node.range[0] === node.range[1];

export const lineStart = (text, offset) => text.slice(0, offset).lastIndexOf("\n") + 1;

export const lineEnd = (text, offset) => `${text}\n`.indexOf("\n", offset);

/** Where a pair or a node ends, before any comment or line break that follows it. */
export function endOf(item) {
  if ("key" in item) return item.value ? endOf(item.value) : item.key.range[1];
  return item.items?.length && !item.flow ? endOf(item.items.at(-1)) : item.range[1];
}

/** The start and end of each comment. */
export function comments(text) {
  const found = [];
  const enter = ({ name, from, to }) => void (name === "Comment" && found.push([from, to]));
  yamlLanguage.parser.parse(text).iterate({ enter });
  return found;
}
