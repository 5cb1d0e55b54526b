// How a file was read: what became of each column, its first rows, and a plot of its values.

import { themed } from "./chart.js";
import { $, element, paragraph, shown, table } from "./dom.js";

const MOST_COLUMNS = 20;
const PANEL = 110;  // pixels
const GAP = 0.25;  // of a panel's height
const figure = $("#values");
const area = $("div", figure);
let plotted = null;

function summary(name, { rows, series, time }) {
  const count = `${shown(rows)} rows${series ? ` of ${shown(series)} series` : ""}`;
  const span = `t = ${shown(time.start, 6)} to ${shown(time.end, 6)}${time.unit ? ` (unit: ${time.unit})` : ""}`;
  return paragraph("", `${name} has ${count} from ${time.first} to ${time.last}, which is ${span}.`);
}

function roles({ columns, columns_total }) {
  const listed = columns.slice(0, MOST_COLUMNS);
  const rows = listed.map(({ name, role, missing }) => ({ column: name, "read as": role, missing }));
  const more = columns_total - listed.length;
  return [table(rows), paragraph("quiet", more > 0 ? `And ${shown(more)} more columns.` : "")];
}

/** The table's keys are places, since a column may have any name. */
function firstRows({ axis, columns, rows }) {
  const hasSeries = rows[0].series !== null;
  const headings = [axis === "t" ? "time" : axis, "t", ...(hasSeries ? ["series"] : []), ...columns];
  const cells = ({ time, t, series, values }) => [time, shown(t, 6), ...(hasSeries ? [series] : []), ...values];
  const exact = (value) => (typeof value === "number" ? String(Number(value.toPrecision(15))) : value);
  const node = table(rows.map((row) => cells(row).map(exact)), (place) => element("th", {}, headings[place]));
  return [element("h3", {}, "The first rows, as read"), Object.assign(node, { id: "first-rows" })];
}

/** Plotly reads tags and entities in its labels. */
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** A panel for each column, since their scales may differ. */
function panels({ outlines, axis, joined }) {
  const count = outlines.length;
  const layout = { height: PANEL * count + 70, showlegend: false, annotations: [] };
  layout.xaxis = { title: { text: literal(axis) }, anchor: count > 1 ? `y${count}` : "y", automargin: true };
  const data = outlines.map(({ name, times, values }, n) => {
    const suffix = n ? n + 1 : "";
    const top = (count - n - GAP) / (count - GAP);
    const bottom = (count - n - 1) / (count - GAP);
    const heading = { text: literal(name), showarrow: false, xanchor: "left", yanchor: "bottom" };
    layout[`yaxis${suffix}`] = { domain: [bottom, top], automargin: true, zeroline: false, exponentformat: "e" };
    layout.annotations.push({ ...heading, xref: "paper", yref: "paper", x: 0, y: top });
    const style = { mode: joined ? "lines+markers" : "markers", marker: { size: 3 }, line: { width: 1 } };
    return { ...style, name: literal(name), x: times, y: values, yaxis: `y${suffix}` };
  });
  return { data, layout };
}

function draw() {
  if (!plotted?.outlines.length) return;
  const { data, layout } = panels(plotted);
  area.style.height = `${layout.height}px`;
  Plotly.react(area, ...themed({ data, layout }));
}

/** `overview` may come from the spec's check, which knows what each column is for. */
export function showPreview(name, preview, overview) {
  const warnings = preview.warnings.map((warning) => paragraph("warning", warning));
  $("#uploaded").replaceChildren(summary(name, overview));
  $("#as-read").replaceChildren(...warnings, ...roles(overview), ...firstRows(preview));
  figure.hidden = !preview.outlines.length;
  if (preview === plotted) return;
  plotted = preview;
  draw();
}

/** With these nodes in its place. */
export function hidePreview(...nodes) {
  $("#uploaded").replaceChildren(...nodes);
  $("#as-read").replaceChildren();
  figure.hidden = true;
  plotted = null;
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
