// The list of experiments, newest first.

import { $, element } from "./dom.js";
import { get } from "./service.js";
import { showStatus } from "./status.js";

const PAGE = 20;
const items = new Map();
let limit = PAGE;

function item(status) {
  const link = element("a", { href: `#/experiments/${status.id}` }, status.name || status.id);
  const when = element("span", { className: "quiet" }, new Date(status.created).toLocaleString());
  const row = element("div", { className: "row" });
  return { node: element("li", {}, link, " ", when, row), update: showStatus(row, status) };
}

export async function refreshList() {
  const { experiments, total } = await get(`experiments?limit=${limit}`);
  const list = $("#experiments");
  for (const [id, { node }] of items) {
    if (experiments.some((status) => status.id === id)) continue;
    node.remove();
    items.delete(id);
  }
  experiments.forEach((status, place) => {
    if (!items.has(status.id)) items.set(status.id, item(status));
    const { node, update } = items.get(status.id);
    update(status);
    if (list.children[place] !== node) list.insertBefore(node, list.children[place] ?? null);
  });
  $("#none").hidden = total > 0;
  $("#older").hidden = total <= limit || limit >= 1000;
}

$("#older").onclick = () => {
  limit += PAGE;
  refreshList();
};
