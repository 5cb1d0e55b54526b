// An experiment's progress, with its cancel, resume and delete buttons.

import { button, element, shown } from "./dom.js";
import { post, request } from "./service.js";

export const isActive = ({ state }) => state === "queued" || state === "running";

function described(status) {
  const [done, total] = [status.runs_done, status.runs_total].map((count) => shown(count));
  const parts = [];
  if (status.open_ended) {
    parts.push(`${status.state}, ${done} runs so far`, `it ends when it has its answer, or at ${total} runs`);
  } else {
    parts.push(`${status.state}, ${done} of ${total} runs`);
    if (status.state === "running") parts.push(`${Math.floor(100 * status.progress)}% done`);
  }
  if (status.seconds_left) parts.push(`about ${duration(status.seconds_left)} left`);
  if (status.waiting) parts.push(`waiting: ${status.waiting}`);
  return parts.join("; ");
}

/** Returns what updates it in place, so that the keyboard's focus stays where it is. */
export function showStatus(parent, { id, name }) {
  const bar = element("progress", { ariaLabel: "Progress" });
  const text = element("span", { tabIndex: -1 });
  const cancel = button("Cancel", async () => update(await post(`experiments/${id}/cancel`)));
  const resume = button("Resume", async () => update(await post(`experiments/${id}/resume`)));
  const remove = button("Delete", async () => {
    if (!confirm(`Delete "${name}" and its results?`)) return;
    await request(`experiments/${id}`, { method: "DELETE" });
    location.hash = "#/";
  });
  function update(status) {
    if (status.open_ended) bar.removeAttribute("value");  // so that it moves, and claims no share
    else bar.value = status.progress;
    text.textContent = described(status);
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
