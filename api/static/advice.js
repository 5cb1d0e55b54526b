// Advice as sentences, and a table of the leading directions.

import { button, element, paragraph, table } from "./dom.js";
import { start } from "./editor.js";
import { label } from "./findings.js";

function advised(point) {
  const { findings: [verdict, ...facts], rank, least_observations, proposal } = point;
  const directions = point.lyapunov_exponents.slice(0, Math.max(least_observations, rank) + 2).map((exponent, n) => ({
    direction: n + 1,
    exponent,
    "±": point.uncertainty[n],
    detectability: point.detectability[n],
    "in view": point.detectable[n] ? "yes" : "no",
  }));
  const remedy = `Proposal: observe the components ${proposal.components.join(", ")}`;
  const trial = proposal.check ? button("Try it", () => start("experiments", JSON.stringify(proposal.check))) : "";
  return [
    element("h3", {}, [label(point), verdict].filter(Boolean).join(". ")),
    paragraph("", facts.join(" ")),
    table(directions),
    paragraph("", remedy, proposal.gain ? `, and use tangent_splitting with gain ${proposal.gain}. ` : ".", trial),
    ...point.warnings.map((text) => paragraph("warning", `${text}.`)),
  ];
}

export const advice = ({ points, note }) => [element("h2", {}, "Advice"), ...points.flatMap(advised), paragraph("quiet", note)];
