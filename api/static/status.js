// An experiment's progress, with its cancel, resume and delete buttons.

import { button, element, shown } from "./dom.js";
import { post, request } from "./service.js";

export const isActive = ({ state }) => state === "queued" || state === "running";

/** Returns what updates it in place, so that the keyboard's focus stays where it is. */
export function showStatus(parent, { id, name }) {
  const bar = element("progress", { ariaLabel: "Runs done" });
  const text = element("span", { tabIndex: -1 });
  const cancel = button("Cancel", async () => update(await post(`experiments/${id}/cancel`)));
  const resume = button("Resume", async () => update(await post(`experiments/${id}/resume`)));
  const remove = button("Delete", async () => {
    if (!confirm(`Delete "${name}" and its results?`)) return;
    await request(`experiments/${id}`, { method: "DELETE" });
    location.hash = "#/";
  });
  function update(status) {
    Object.assign(bar, { max: status.runs_total, value: Math.max(status.runs_done, status.progress * status.runs_total) });
    text.textContent = `${status.state}, ${shown(status.runs_done)} of ${shown(status.runs_total)} runs`;
    if (status.seconds_left) text.textContent += `; about ${duration(status.seconds_left)} left`;
    if (status.waiting) text.textContent += `; waiting: ${status.waiting}`;
    const focused = [cancel, resume].find((each) => each === document.activeElement);
    resume.hidden = !["failed", "cancelled"].includes(status.state);
    text.className = status.state;
    cancel.hidden = !isActive(status);
    if (focused?.hidden) [cancel, resume, text].find((each) => !each.hidden).focus();
  }
  parent.replaceChildren(bar, text, cancel, resume, remove);
  return update;
}

function duration(seconds) {
  const [size, unit] = seconds < 90 ? [1, "s"] : seconds < 5400 ? [60, "min"] : [3600, "h"];
  return `${Math.max(Math.round(seconds / size), 1)} ${unit}`;
}
