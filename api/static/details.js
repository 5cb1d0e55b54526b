// A plot with its menus, and with its numbers as tables: for forecasts, posteriors, groups and regions.

import { Chart } from "./chart.js";
import { $, element, paragraph, query, table } from "./dom.js";
import { Menus } from "./menus.js";
import { get } from "./service.js";

function titled({ title, headings, rows, notes, is_folded }) {
  const cells = rows.map((row) => Object.fromEntries(headings.map((heading, n) => [heading, row[n]])));
  const folded = () => [element("details", {}, element("summary", {}, title), table(cells))];
  const open = () => [element("h3", {}, title), table(cells)];
  return [...(is_folded ? folded() : open()), ...notes.map((note) => paragraph("quiet", note))];
}

export class DetailedChart {
  #chart;
  #menus;
  #warnings = element("div");
  #tables = element("div");
  #asked;
  #loads = 0;

  constructor(kind, choose) {
    this.kind = kind;
    this.#chart = new Chart(kind, choose);
    this.#menus = new Menus(choose, () => this.#load());
    const parts = [this.#warnings, this.#menus.node, this.#menus.problem, this.#chart.node, this.#tables];
    this.node = element("section", { className: `view ${kind}` }, ...parts);
  }

  async show(path, choices, current) {
    this.#asked = { path, choices };
    await this.#menus.forPoint(choices.point, () => this.#load(current));
  }

  /** Only the latest call shows its answer. */
  async #load(current = () => true) {
    const number = ++this.#loads;
    const isLatest = () => number === this.#loads && current();
    const { path } = this.#asked;
    const choices = { ...this.#asked.choices, ...this.#menus.chosen };
    const { point, member, series, column } = choices;
    const details = await get(`${path}/details/${this.kind}?${query({ point, member, series, column })}`);
    if (!isLatest()) return;
    await this.#chart.show(path, choices, isLatest);
    if (!isLatest()) return;
    this.#menus.offer(details.choices);
    this.#warnings.replaceChildren(...details.warnings.map((text) => paragraph("warning", text)));
    const hints = details.hints.map((text) => paragraph("quiet", text));
    const wasUnfolded = Boolean($("details[open]", this.#tables));
    this.#tables.replaceChildren(...details.tables.flatMap(titled), ...hints);
    $("details", this.#tables)?.toggleAttribute("open", wasUnfolded);
  }
}
