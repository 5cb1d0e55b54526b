// Advice as sentences, and a table of the leading directions.

import { button, element, paragraph, table } from "./dom.js";
import { start } from "./editor.js";
import { label } from "./findings.js";

function directions(point) {
  const count = Math.max(point.least_observations, point.rank) + 2;
  return table(point.lyapunov_exponents.slice(0, count).map((exponent, n) => ({
    direction: n + 1,
    exponent,
    "±": point.uncertainty[n],
    detectability: point.detectability[n],
    "in view": point.detectable[n] ? "yes" : "no",
  })));
}

/** On a grid: where each proposed component lies. */
function places({ components, places }) {
  if (!places) return "";
  const place = (n) => Object.fromEntries(Object.entries(places).map(([name, values]) => [name, values[n]]));
  return table(components.map((component, n) => ({ component, ...place(n) })));
}

function advised(point, said) {
  const { proposal } = point;
  const trial = proposal.check ? button("Try it", () => start("experiments", JSON.stringify(proposal.check))) : "";
  return [
    label(point) && element("h3", {}, label(point)),
    paragraph("", point.findings.filter((finding) => !said.includes(finding)).join(" ")),
    directions(point),
    paragraph("", proposal.summary, " ", trial),
    places(proposal),
    ...point.warnings.map((text) => paragraph("warning", `Warning: ${text}.`)),
  ];
}

/** Whether this is the spec of an advice experiment, which has a verdict and no scores. */
export function isAdvice({ name, save, diagnostics, cases }) {
  const sections = [diagnostics, ...Object.values(cases ?? {}).map((each) => each.diagnostics)];
  const isMarked = name.startsWith("advice: ") || sections.some((each) => each?.advice_for);
  return isMarked && save.includes("detectability_history");
}

/** What the `answer` says of a single point is not repeated. */
export function advice({ points, note }, answer) {
  if (!points.length) return [];
  const parts = points.flatMap((point) => advised(point, points.length === 1 ? answer : ""));
  return [element("h2", {}, "Advice"), ...parts, paragraph("quiet", note)];
}
