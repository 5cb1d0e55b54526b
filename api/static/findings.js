// Statistics and advice as tables.

import { button, element, paragraph, shown, table } from "./dom.js";
import { start } from "./editor.js";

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
