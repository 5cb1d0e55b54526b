// Statistics as tables.

import { paragraph, shown, table } from "./dom.js";

const AVERAGES = [
  "analysis_rmse", "forecast_rmse", "rmse", "smoothed_rmse", "spread_ratio", "crps",
  "innovation_rms", "forecast_innovation_rms", "normalised_innovation_squared", "log_likelihood",
];
const MOST_NAMED = 8;

export const label = ({ parameters }) =>
  Object.entries(parameters).map(([path, value]) => (path === "case" ? value : `${path} = ${shown(value)}`)).join(", ");

const withInterval = (value, ends) => (ends ? `${shown(value)} (${ends.map(shown).join(" to ")})` : value);

function summary(point, averages) {
  const row = { ...(label(point) ? { point: point.point } : {}), ...point.parameters, runs: point.done };
  for (const { tolerance, settled, median_settling_time, converged } of point.tolerances ?? []) {
    row[`settled below ${shown(tolerance)}`] = settled;
    row[`median time to ${shown(tolerance)}`] = median_settling_time;
    row[`ever below ${shown(tolerance)}`] = converged;
  }
  row.diverged = point.diverged;
  if ("lost" in point) row.lost = point.lost;
  for (const name of averages) {
    row[`${name.replaceAll("_", " ")} (95%)`] = point[name] ? withInterval(point[name].mean, point[name].ci95) : null;
  }
  for (const [name, { mean, ci95 }] of Object.entries(point.estimated ?? {})) {
    row[`estimated ${name} (95%)`] = withInterval(mean, ci95);
  }
  for (const name of ["decay_rate", "rank"].filter((name) => name in point)) row[name.replace("_", " ")] = point[name];
  return row;
}

export function statistics({ points, scopes, best = [], indistinguishable, ranked_by }) {
  const named = (point) => {
    const known = [...points, ...best].find((each) => each.point === point);
    return `point ${point}${known ? ` (${label(known)})` : ""}`;
  };
  const verdict = ({ point }, among, others) => {
    const names = others.slice(0, MOST_NAMED).map(named);
    if (others.length > MOST_NAMED) names.push(`${others.length - MOST_NAMED} more`);
    const doubt = others.length ? `Not resolved from it: ${names.join("; ")}.` : "It is resolved from the others.";
    return paragraph("", `Best by ${ranked_by}${among}: ${named(point)}. ${doubt}`);
  };
  const sweptCases = best.filter(({ parameters }) => best.length > 1 && Object.keys(parameters).length > 1);
  const averages = AVERAGES.filter((name) => points.some((point) => point[name]));
  return [
    table(points.map((point) => summary(point, averages))),
    ...Object.values(scopes).map((note) => paragraph("quiet", note)),
    ...best.slice(0, 1).map((first) => verdict(first, "", indistinguishable)),
    ...sweptCases.map((each) => verdict(each, " in its case", each.indistinguishable)),
    ...points.flatMap(({ point, warnings }) => warnings.map((text) => paragraph("warning", `At point ${point}, ${text}.`))),
  ];
}
