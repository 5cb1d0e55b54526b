// The list of live filters, and starting one from the editor's spec.

import { $, element, guarded, paragraph, query, shown, updateList } from "./dom.js";
import { specText } from "./editor.js";
import { get, post } from "./service.js";

const PAGE = 10;
const items = new Map();
let limit = PAGE;

export function progressOf({ time, measurements }) {
  return `At t = ${shown(time, 10)}, after ${shown(measurements)} measurement${measurements === 1 ? "" : "s"}.`;
}

function item({ id, name, created }) {
  const link = element("a", { href: `#/filters/${id}` }, name || id);
  const when = element("span", { className: "quiet" }, created && new Date(created).toLocaleString());
  const [progress, warning] = [paragraph(""), paragraph("warning")];
  function update(summary) {
    progress.textContent = summary.time === null ? "" : progressOf(summary);
    warning.textContent = summary.warnings.at(-1) ?? "";
  }
  return { update, node: element("li", {}, link, " ", when, progress, warning) };
}

export async function refreshFilters() {
  const { filters, total } = await get(`filters?${query({ limit })}`);
  updateList($("#filters"), items, filters, item);
  $("#live").hidden = !total;
  $("#older-filters").hidden = total <= limit || limit >= 1000;
}

$("#older-filters").onclick = () => {
  limit += PAGE;
  refreshFilters();
};
$("#start-filter").onclick = guarded(async () => {
  location.hash = `#/filters/${(await post("filters", specText())).id}`;
});
