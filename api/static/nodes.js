// A spec's text as the nodes of a YAML parser. A node's `range` starts with the offsets of its two ends.

import { isMapping } from "./text.js";
import { isScalar, parseDocument, yamlLanguage } from "./vendor.js";

const OPTIONS = { merge: true, prettyErrors: false, logLevel: "error" };

/** With spaces for the comments and line breaks within brackets, so that every offset stays. */
function withBracketsOnOneLine(text) {
  let depth = 0;
  return text.replace(/"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|(?<!\S)#.*|[[\]{}\n]/g, (token) => {
    if ("[{".includes(token)) depth += 1;
    if ("]}".includes(token)) depth -= 1;
    return depth > 0 && "#\n".includes(token[0]) ? " ".repeat(token.length) : token;
  });
}

/** With `errors` if the text is not valid YAML. The nodes are then the parser's best guess. */
export function parse(text) {
  const strict = parseDocument(text, OPTIONS);
  if (!strict.errors.length) return strict;
  // The service's parser allows any indentation within brackets.
  const lenient = parseDocument(withBracketsOnOneLine(text), OPTIONS);
  return lenient.errors.length ? strict : lenient;
}

/** A parsed text as plain data, or null if that is no mapping. */
export function dataOf(document) {
  try {
    const data = document.toJS() ?? {};
    return isMapping(data) ? data : null;
  } catch {
    return null; // an alias has no anchor, or repeats too much
  }
}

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
