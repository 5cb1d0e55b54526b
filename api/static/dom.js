// Elements are built from nodes and text, never from markup, so that a name stays a name.

export const $ = (selector, root = document) => root.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const paragraph = (className, ...children) => element("p", { className }, ...children);

/** Its action cannot run twice at once, and a refusal is shown at the top of the page. */
export function guarded(action) {
  let busy = false;
  return async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = $("#trouble").hidden = true;
    try {
      await action(event);
    } catch (error) {
      Object.assign($("#trouble"), { textContent: error.message, hidden: !error.status });
    } finally {
      busy = false;
    }
  };
}

export const button = (text, action) => element("button", { type: "button", onclick: guarded(action) }, text);

export function shown(value) {
  if (value === null || value === undefined) return "–";
  if (typeof value !== "number") return typeof value === "string" ? value : JSON.stringify(value);
  if (Number.isInteger(value) && Math.abs(value) < 1e9) return value.toLocaleString("en");
  const plain = Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6;
  return plain ? String(Number(value.toPrecision(3))) : Number(value.toPrecision(3)).toExponential();
}

/** Each row maps headings to values. */
export function table(rows) {
  const headings = [...new Set(rows.flatMap(Object.keys))];
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, shown(cell))));
  const body = rows.map((row) => line("td", headings.map((heading) => row[heading])));
  const whole = element("table", {}, element("thead", {}, line("th", headings)), element("tbody", {}, ...body));
  return element("div", { className: "table", tabIndex: 0 }, whole);
}
