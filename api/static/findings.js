// Statistics as tables.

import { paragraph, shown, table } from "./dom.js";

const AVERAGES = ["rmse", "spread", "crps", "innovation_rms", "normalised_innovation_squared", "log_likelihood"];

export const label = ({ parameters }) =>
  Object.entries(parameters).map(([path, value]) => (path === "case" ? value : `${path} = ${shown(value)}`)).join(", ");

const withInterval = (value, ends) => (ends ? `${shown(value)} (${ends.map(shown).join(" to ")})` : value);

function summary(point) {
  const row = { ...point.parameters, runs: point.done, diverged: point.diverged };
  if ("lost" in point) row.lost = point.lost;
  for (const { tolerance, converged, median_time } of point.tolerances ?? []) {
    row[`below ${shown(tolerance)}`] = converged;
    row[`median time to ${shown(tolerance)}`] = median_time;
  }
  for (const name of AVERAGES.filter((name) => name in point)) {
    row[`${name.replaceAll("_", " ")} (95%)`] = withInterval(point[name].mean, point[name].ci95);
  }
  for (const [name, { mean, ci95 }] of Object.entries(point.estimated ?? {})) {
    row[`estimated ${name} (95%)`] = withInterval(mean, ci95);
  }
  for (const name of ["decay_rate", "rank"].filter((name) => name in point)) row[name.replace("_", " ")] = point[name];
  return row;
}

const ties = ({ length }) => (length ? `; it ties with ${length} more` : "");

export function statistics({ points, best = [], ranked_by }) {
  const swept = best.filter(({ parameters }) => Object.keys(parameters).some((path) => path !== "case"));
  return [
    table(points.map(summary)),
    ...swept.map((each) => paragraph("", `Best by ${ranked_by}: ${label(each)}${ties(each.indistinguishable)}.`)),
    ...points.flatMap(({ point, warnings }) => warnings.map((text) => paragraph("warning", `At point ${point}, ${text}.`))),
  ];
}
