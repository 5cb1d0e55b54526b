// Statistics and advice as tables.

import { button, element, paragraph, shown, table } from "./dom.js";
import { start } from "./editor.js";

const AVERAGES = [
  "analysis_rmse", "forecast_rmse", "rmse", "spread_ratio", "crps",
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

function advised(point) {
  const { verdict, rank, least_observations, least_gain, gain, decay_rate, proposal } = point;
  const directions = point.lyapunov_exponents.slice(0, Math.max(least_observations, rank) + 2).map((exponent, n) => ({
    direction: n + 1,
    exponent,
    "±": point.uncertainty[n],
    detectability: point.detectability[n],
    detectable: point.detectable[n] ? "yes" : "no",
  }));
  const facts = [
    `H has rank ${rank}, and needs ${least_observations} at least.`,
    least_gain !== null && `The least gain is ${shown(least_gain)}.`,
    decay_rate !== null && `With gain ${gain}, the error should change at the rate ${shown(decay_rate)}.`,
  ];
  const remedy = `Proposal: observe the components ${proposal.components.join(", ")}`;
  const trial = proposal.check ? button("Try it", () => start("experiments", JSON.stringify(proposal.check))) : "";
  return [
    element("h3", {}, [label(point), `Detectable: ${verdict}`].filter(Boolean).join(". ")),
    paragraph("", facts.filter(Boolean).join(" ")),
    table(directions),
    paragraph("", remedy, proposal.gain ? ` with gain ${proposal.gain}. ` : ".", trial),
    ...point.warnings.map((text) => paragraph("warning", `${text}.`)),
  ];
}

export const advice = ({ points, note }) => [element("h2", {}, "Advice"), ...points.flatMap(advised), paragraph("quiet", note)];
