// One live filter's view, which follows its measurements wherever they come from.

import { Chart } from "./chart.js";
import { $, button, paragraph, query, shown, table } from "./dom.js";
import { edit } from "./editor.js";
import { copyable, downloadLink } from "./exports.js";
import { feedingLine, measurementForm } from "./feeding.js";
import { progressOf } from "./filters.js";
import { get, request } from "./service.js";
import { asYaml } from "./text.js";

const LEADING = ["map", "estimate"];  // the plots that have places of their own, above the form
const LARGE = 100;  // components; a larger filter forecasts only when asked, since its updates wait meanwhile
const REST = 3;  // times as long as the last drawing took, so that watching does not slow the filter
const LONGEST_REST = 10_000;  // milliseconds

function estimates(status, { components }) {
  const row = (name, estimate, std) => ({
    name,
    estimate: shown(estimate, 6),
    ...(status.std && { "standard deviation": std }),
  });
  const parameters = Object.entries(status.parameters);
  return [
    ...components.map((name, n) => row(name, status.estimate[n], status.std?.[n])),
    ...parameters.map(([name, value]) => row(name, value, status.parameters_std[name])),
  ];
}

function health(status, { observed }) {
  const warnings = status.warnings.map((text) => paragraph("warning", `Warning: ${text}.`));
  const innovations = observed.map((name, n) => [name, status.innovation[n]]).filter(([, value]) => value !== null);
  const listed = innovations.map(([name, value]) => `${name}: ${shown(value)}`).join(", ");
  const isScored = status.measurements && status.log_likelihood !== null;
  return [
    ...(warnings.length ? warnings : [paragraph("", "No warnings.")]),
    paragraph("quiet", listed && `The latest measurement less what was expected (${listed}).`),
    paragraph("quiet", isScored ? `The log-likelihood so far is ${shown(status.log_likelihood, 6)}.` : ""),
  ];
}

export class FilterView {
  #root = $("#filter-view").content.firstElementChild.cloneNode(true);
  #path;
  #description;
  #status;
  #charts;
  #asked = "";
  #drawn;
  #isDrawing = false;
  #restUntil = 0;

  constructor(id) {
    this.#path = `filters/${id}`;
    $("h1", this.#root).textContent = id;
    this.#part("actions").append(
      downloadLink("Save the filter", `${this.#path}/filter.npz`, `${id}.npz`),
      button("Edit its spec", async () => {
        edit(asYaml(await get(`${this.#path}/spec`)));
        location.hash = "#/";
      }),
      button("Delete", () => this.#delete()),
    );
    $("#experiment").replaceChildren(this.#root);
  }

  #part = (id) => $(`#${id}`, this.#root);

  async #delete() {
    if (!confirm(`Delete "${$("h1", this.#root).textContent}" and its history?`)) return;
    await request(this.#path, { method: "DELETE" });
    location.hash = "#/";
  }

  async refresh() {
    if (document.hidden && this.#status) return;
    try {
      const description = this.#description ?? (await get(`${this.#path}/description`));
      const count = Math.max(description.components.length, description.observed.length);
      const status = await get(`${this.#path}?${query({ components: count })}`);
      if (!this.#description) this.#build(status, description);
      this.#part("problem").textContent = "";
      if (JSON.stringify(status) !== JSON.stringify(this.#status)) this.#show(status);
    } catch (error) {
      if (!error.status) throw error;
      this.#part("problem").textContent = error.message;
      this.#part("following").hidden = true;
      this.#part("actions").hidden = error.status === 404;
      return;
    }
    this.#part("following").hidden = false;
    this.#draw();
  }

  #build({ id, name }, description) {
    this.#description = description;
    document.title = `${name} – twinrun`;
    Object.assign($("h1", this.#root), { textContent: `Live filter: ${name || id}` }).focus();
    this.#charts = description.plots.map((kind) => new Chart(kind));
    for (const { kind, node } of this.#charts) this.#part(LEADING.includes(kind) ? kind : "plots").append(node);
    const hurry = () => {
      this.#restUntil = 0;
      this.refresh();
    };
    this.#part("feeding").append(measurementForm(this.#path, description, () => this.#status, hurry));
    this.#part("forecasting").onsubmit = (event) => {
      event.preventDefault();
      this.#asked = this.#part("ahead").value;
      hurry();
    };
  }

  #show(status) {
    const description = this.#description;
    const { components, components_total, dt } = description;
    const rows = estimates(status, description);
    const isCut = components.length && components.length < components_total;
    const cut = `These are the first ${components.length} of ${shown(components_total)} components.`;
    const next = Number((status.time + dt).toPrecision(12));
    this.#status = status;
    this.#part("answer").textContent = progressOf(status);
    this.#part("health").replaceChildren(...health(status, description));
    this.#part("estimates").replaceChildren(
      rows.length ? table(rows) : "",
      paragraph("quiet", isCut ? cut : ""),
    );
    const line = feedingLine(this.#path, description, next);
    if ($("pre", this.#part("lines"))) $("pre", this.#part("lines")).textContent = line;
    else this.#part("lines").append(copyable(line));
  }

  /** About a fifth of the time that the plot shows. It changes seldom, since each change resets the zoom. */
  get #usualHorizon() {
    const { components_total, dt, plotted_times } = this.#description;
    if (components_total > LARGE) return 0;
    const { time, measurements } = this.#status;
    const steps = (time / dt) * Math.min(plotted_times / measurements, 1);
    return Number((dt * 10 * 2 ** Math.floor(Math.log2(Math.max(steps / 40, 1)))).toPrecision(12));
  }

  async #draw() {
    const key = JSON.stringify([this.#status, this.#asked]);
    if (key === this.#drawn || this.#isDrawing || performance.now() < this.#restUntil) return;
    const started = performance.now();
    this.#isDrawing = true;
    try {
      for (const chart of this.#charts) await this.#drawChart(chart);
      this.#drawn = key;
    } catch (error) {
      this.#part("forecast-problem").textContent = error.message;
    } finally {
      this.#isDrawing = false;
      this.#restUntil = performance.now() + Math.min(REST * (performance.now() - started), LONGEST_REST);
    }
  }

  /** If the forecast fails, the estimate is still shown. */
  async #drawChart(chart) {
    const last = this.#description.plotted_times;
    const isShown = () => this.#root.isConnected;
    if (chart.kind !== "estimate") return chart.show(this.#path, { last }, isShown);
    this.#part("ahead").placeholder = this.#usualHorizon;
    try {
      await chart.show(this.#path, { last, ahead: this.#asked || this.#usualHorizon }, isShown);
      this.#part("forecast-problem").textContent = "";
    } catch (error) {
      if (!error.status) throw error;
      this.#part("forecast-problem").textContent = `There is no forecast: ${error.message}`;
      await chart.show(this.#path, { last }, isShown);
    }
  }
}
