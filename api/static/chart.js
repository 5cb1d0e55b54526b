// One interactive plot. The service draws it, and Plotly shows it.

import { element, query } from "./dom.js";
import { get } from "./service.js";

const DESCRIPTIONS = {
  posterior: "The posterior of each value, over its prior",
  pairs: "The posterior's draws, for pairs of values",
  search: "The score over what the search tried",
  profiles: "The profile of the log-likelihood along each fitted value",
  fit: "The measurements and what was expected of them",
  error: "Error against time",
  convergence: "Members settled against time",
  sweep: "The result at each point",
  spectrum: "Lyapunov spectrum",
  covariance: "The covariance against time",
  estimate: "The estimate against time",
  parameters: "The estimated parameters against time",
  ranks: "The rank of the truth among the particles",
  leads: "The error of a forecast against how far it looks ahead",
  map: "A map of the field",
  groups: "The scores of each group of observations",
  group_ranks: "The rank of each group's values within the forecast",
  innovation_map: "The innovations by place",
  regions: "The scores of each region",
  error_spectrum: "The field and its error by wavenumber",
};
const CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]] };
const LEGEND_ROW = 24;  // pixels
const dark = matchMedia("(prefers-color-scheme: dark)");

export function themed(figure, revision) {
  const style = getComputedStyle(document.documentElement);
  const [ink, line] = ["--ink", "--line"].map((name) => style.getPropertyValue(name));
  const { data, layout } = JSON.parse(JSON.stringify(figure), (key, value) => (key === "color" && value === "ink" ? ink : value));
  for (const [name, axis] of Object.entries(layout)) if (name.includes("axis")) axis.gridcolor = line;
  return [data, {
    ...layout,
    font: { color: ink, family: style.fontFamily },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    margin: { l: 10, r: 10, t: 28, b: 10 },
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
    hovermode: "closest",
    uirevision: revision,  // which keeps the zoom and the hidden series while results come in
  }, CONFIG];
}

/** The point or the member under a click. */
function target({ data, pointNumber }) {
  const at = (value) => (Array.isArray(value) ? [pointNumber].flat().reduce((part, index) => part[index], value) : value);
  return Object.fromEntries(Object.entries(data.meta ?? {}).map(([key, value]) => [key, at(value)]));
}

export class Chart {
  #area = element("div");
  #caption = element("figcaption");
  #redraw;
  node = element("figure", {}, this.#caption, this.#area);

  constructor(kind, choose) {
    this.kind = kind;
    this.choose = choose;
    this.node.ariaLabel = DESCRIPTIONS[kind] ?? kind;
  }

  async show(path, choices = {}, current = () => true) {
    const asked = query(choices).toString();
    const { caption, ...figure } = await get(`${path}/plots/${this.kind}.json?${asked}`);
    if (!current()) return;
    const isNew = !this.#redraw;
    const linked = this.choose && figure.data.flatMap(({ meta }) => Object.keys(meta)).sort()[0];
    this.#caption.textContent = `${this.node.ariaLabel}. ${caption}.${linked ? ` Click to see a ${linked}.` : ""}`;
    figure.layout.height += LEGEND_ROW * Math.max(figure.data.filter(({ showlegend }) => showlegend).length - 3, 0);
    this.#area.style.height = `${figure.layout.height}px`;
    this.#redraw = () => Plotly.react(this.#area, ...themed(figure, `${path}?${asked}`));
    await this.#redraw();
    if (!isNew) return;
    this.#area.on("plotly_click", ({ points }) => this.choose?.(target(points[0])));
    dark.addEventListener("change", () => this.node.isConnected && this.#redraw());
  }
}

/** Keeps the charts in `parent` for these kinds, and no others. `make` gives a new one for a kind. */
export function chartsIn(parent, kinds, make) {
  const before = parent.charts ?? [];
  parent.charts = kinds.map((kind) => before.find((chart) => chart.kind === kind) ?? make(kind));
  if (before.map(({ kind }) => kind).join() !== kinds.join()) parent.replaceChildren(...parent.charts.map(({ node }) => node));
  return parent.charts;
}
