// The list of experiments, newest first.

import { $, element, paragraph, query, updateList } from "./dom.js";
import { get } from "./service.js";
import { isActive, showStatus } from "./status.js";

const PAGE = 20;
const items = new Map();
let limit = PAGE;
let picked = [];
let asking = Promise.resolve();

function pick(id, isPicked) {
  picked = [...picked.filter((each) => each !== id), ...(isPicked ? [id] : [])].slice(-2);
  for (const [each, { box }] of items) box.checked = picked.includes(each);
  Object.assign($("#compare"), { hidden: picked.length < 2, href: `#/compare/${picked.join("/")}` });
}

/** One that is not listed stays ticked, since a search may hide it, unless it has been deleted. */
async function untickDeleted() {
  for (const id of picked.filter((each) => !items.has(each))) {
    await get(`experiments/${id}`).catch((error) => error.status === 404 && pick(id, false));
  }
}

function item(status) {
  const { id } = status;
  const name = status.name || id;
  const box = element("input", { type: "checkbox", ariaLabel: `Compare ${name}`, checked: picked.includes(id) });
  const when = element("span", { className: "quiet" }, new Date(status.created).toLocaleString());
  const [answer, row] = [paragraph(""), element("div", { className: "row" })];
  const show = showStatus(row, status);
  let answered;
  box.onchange = () => pick(id, box.checked);
  function update(latest) {
    show(latest);
    if (isActive(latest) || answered === latest.finished) return;
    answered = latest.finished;
    // One at a time, since an answer may take the service a while.
    asking = asking.then(() => get(`experiments/${id}/answer`)).then((found) => (answer.textContent = found.answer), () => {});
  }
  return { box, update, node: element("li", {}, box, " ", element("a", { href: `#/experiments/${id}` }, name), " ", when, answer, row) };
}

export async function refreshList() {
  const text = $("#search").value.trim();
  const { experiments, total } = await get(`experiments?${query({ limit, text })}`);
  if (text !== $("#search").value.trim()) return;
  updateList($("#experiments"), items, experiments, item);
  Object.assign($("#none"), { hidden: total > 0, textContent: text ? "None matches." : "None yet. Pick a preset and run it." });
  $("#older").hidden = total <= limit || limit >= 1000;
  await untickDeleted();
}

$("#older").onclick = () => {
  limit += PAGE;
  refreshList();
};
$("#search").oninput = refreshList;
