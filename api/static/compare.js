// Two experiments side by side.

import { Chart } from "./chart.js";
import { $, element, paragraph, shown, table } from "./dom.js";
import { shareRanges } from "./ranges.js";
import { get } from "./service.js";
import { isMapping } from "./text.js";

const leaves = (node, path = []) =>
  isMapping(node) ? Object.entries(node).flatMap(([key, value]) => leaves(value, [...path, key])) : [[path.join("."), node]];

function differences(specs) {
  const [first, second] = specs.map((spec) => new Map(leaves(spec)));
  const paths = [...new Set([...first.keys(), ...second.keys()])].filter((path) => path !== "name");
  const rows = paths.map((path) => ({ key: path, first: shown(first.get(path), 15), second: shown(second.get(path), 15) }));
  const differing = rows.filter((row) => row.first !== row.second);
  return differing.length ? table(differing) : paragraph("", "The two specs are the same.");
}

export async function compare(ids) {
  const heading = element("h1", { tabIndex: -1 }, "Two experiments");
  const sides = element("div", { className: "plots" });
  $("#experiment").replaceChildren(heading, sides);
  heading.focus();
  document.title = "Two experiments – twinrun";
  try {
    const found = await Promise.all(ids.map((id) => Promise.all(["spec", "answer"].map((part) => get(`experiments/${id}/${part}`)))));
    const [first, second] = found.map(([, { plots }]) => plots);
    const common = first.find((kind) => second.includes(kind));
    const charts = found.map(([spec, { answer, plots }], n) => {
      const chart = new Chart(common ?? plots[0]);
      const title = element("h2", {}, `${n ? "Second" : "First"}: `, element("a", { href: `#/experiments/${ids[n]}` }, spec.name));
      sides.append(element("section", {}, title, paragraph("", answer), chart.node));
      return chart;
    });
    sides.after(element("h2", {}, "How their specs differ"), differences(found.map(([spec]) => spec)));
    await Promise.all(charts.map((chart, n) => chart.show(`experiments/${ids[n]}`)));
    if (common) await shareRanges(charts.map(({ node }) => $(".js-plotly-plot", node)));
  } catch (error) {
    sides.append(paragraph("error", error.message));
  }
}
