// Several values typed in one field. Commas or semicolons part them, but a value may hold a comma too.

const QUOTED_OR_PLAIN = /\s*(?:"((?:[^"]|"")*)"\s*|([^,;]*))([,;]|$)/gy;

/** Each piece between separators, with the text that it took up. Quotes protect the separators within them. */
function pieces(text) {
  return [...text.matchAll(QUOTED_OR_PLAIN)].map(([whole, quoted, plain, separator]) => ({
    value: quoted?.replaceAll('""', '"') ?? plain.trim(),
    whole,
    separator,
  }));
}

/** `isOne` says whether a text that holds separators is one value all the same. The longest such text wins. */
export function splitList(text, isOne) {
  const rest = pieces(text);
  const values = [];
  const joined = (count) => {
    const whole = rest.slice(0, count).map((piece) => piece.whole).join("");
    return whole.slice(0, whole.length - rest[count - 1].separator.length).trim();
  };
  while (rest.length) {
    let count = rest.length;
    while (count > 1 && !isOne(joined(count))) count -= 1;
    values.push(count > 1 ? joined(count) : rest[0].value);
    rest.splice(0, count);
  }
  return values.filter(Boolean);
}

/** As a text that `splitList` takes apart in the same way. */
export function joinList(values, isOne) {
  const isSafe = (text) => splitList(text, isOne)[0] === text;
  return values.map(String).map((text) => (isSafe(text) ? text : `"${text.replaceAll('"', '""')}"`)).join("; ");
}
