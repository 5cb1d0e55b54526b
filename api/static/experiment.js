// One experiment's view, which fills in while it runs.

import { advice } from "./advice.js";
import { $, button, element, paragraph, shown } from "./dom.js";
import { edit, start } from "./editor.js";
import { commandLines, downloadLink } from "./exports.js";
import { label, statistics } from "./findings.js";
import { get, request } from "./service.js";
import { isActive, showStatus } from "./status.js";
import { asYaml } from "./text.js";

const PAGE = 20;
const ADVISED = ["lyapunov_exponents", "detectability_history", "lyapunov_vectors"];
const PLOTS = {
  search: "The score over what the search tried",
  profiles: "The profile of the log-likelihood along each fitted value",
  fit: "The measurements and what was expected of them",
  error: "Error against time",
  convergence: "Members settled against time",
  sweep: "The result at each point",
  spectrum: "Lyapunov spectrum",
  covariance: "The covariance against time",
  estimate: "The estimate against time",
  ranks: "The rank of the truth among the particles",
  leads: "The error of a forecast against how far it looks ahead",
};

const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value !== ""));

const withoutCurves = ({ mean_error, median_error, tolerances, ...rest }) => ({
  ...rest,
  tolerances: tolerances?.map(({ settled_by_time, count_by_time, ...counts }) => counts),
});

export class ExperimentView {
  #root = $("#experiment-view").content.firstElementChild.cloneNode(true);
  #choices = { tolerance: "", point: "", offset: 0 };
  #path;
  #spec;
  #update;
  #drawn;
  #drawing;

  constructor(id) {
    this.#path = `experiments/${id}`;
    this.#root.hidden = true;
    $("#experiment").replaceChildren(this.#root);
  }

  #part = (id) => $(`#${id}`, this.#root);

  async refresh() {
    try {
      const status = await get(this.#path);
      if (!this.#spec) this.#build(status, await get(`${this.#path}/spec`));
      this.#update(status);
      const notes = status.warnings.map((warning) => paragraph("warning", warning));
      this.#part("notes").replaceChildren(paragraph("error", status.error ?? ""), ...notes);
      await this.#draw(status);
    } catch (error) {
      if (error.status !== 404) throw error;
      this.#root.replaceWith(paragraph("error", `${error.message}. `, element("a", { href: "#/" }, "See the others.")));
    }
  }

  #build(status, spec) {
    const { id, name } = status;
    this.#spec = spec;
    this.#update = showStatus(this.#part("status"), status);
    this.#part("tolerance").placeholder = spec.tolerances.map(shown).join(", ");
    this.#part("tolerance").parentNode.hidden = Boolean(spec.observations?.data);
    this.#part("choices").onsubmit = this.#part("choices").onchange = (event) => {
      event.preventDefault();
      this.#choose({ tolerance: this.#part("tolerance").value.trim(), point: this.#part("point").value });
    };
    this.#part("previous").onclick = () => this.#choose({ offset: Math.max(this.#choices.offset - PAGE, 0), point: "" });
    this.#part("next").onclick = () => this.#choose({ offset: this.#choices.offset + PAGE, point: "" });
    this.#part("actions").replaceChildren(
      downloadLink("Download Zarr", `${this.#path}/results.zip`, `${id}.zarr.zip`),
      downloadLink("Download CSV", `${this.#path}/statistics.csv`, `${id}.csv`),
      button("Edit a copy", () => {
        edit(asYaml(spec));
        location.hash = "#/";
      }),
      this.#isAdvice ? "" : button("Get advice", () => start("advice", JSON.stringify(spec))),
    );
    this.#part("lines").replaceChildren(...commandLines(this.#path));
    this.#root.hidden = false;
    document.title = `${name} – twinrun`;
    Object.assign($("h1", this.#root), { textContent: name || id }).focus();
  }

  get #isAdvice() {
    return ADVISED.every((name) => this.#spec.save.includes(name));
  }

  #choose(changes) {
    Object.assign(this.#choices, changes);
    this.refresh();
  }

  /** Only if there is news. A new choice or state drops the answers that are on their way; mere progress waits. */
  async #draw(status) {
    const wanted = JSON.stringify([status.state, this.#choices]);
    const key = wanted + status.runs_done;
    if (key === this.#drawn || wanted === this.#drawing) return;
    [this.#drawn, this.#drawing] = [key, wanted];
    const current = () => key === this.#drawn;
    try {
      const { tolerance, offset } = this.#choices;
      const page = await this.#page(tolerance, offset, current);
      if (!current()) return;
      this.#part("problem").textContent = "";
      this.#showStatistics(page);
      if (status.runs_done) await this.#showPlots(current);
      if (this.#isAdvice && !isActive(status)) {
        this.#part("advice").replaceChildren(...advice(await get(`${this.#path}/advice`)));
        this.#part("advice").hidden = false;
      }
    } catch (error) {
      if (!error.status) this.#drawn = null;
      else if (current()) this.#part("problem").textContent = error.message;
    } finally {
      if (wanted === this.#drawing) this.#drawing = null;
    }
  }

  /** The service gives fewer points at a time if they have very many saved times, which no table shows. */
  async #page(tolerance, offset, current) {
    const part = async (have) => {
      const asked = query({ tolerance, offset: offset + have, limit: PAGE - have });
      const { time, points, ...rest } = await get(`${this.#path}/statistics?${asked}`);
      return { ...rest, points: points.map(withoutCurves) };
    };
    const page = await part(0);
    while (current() && page.points.length < Math.min(PAGE, page.points_total - offset)) {
      const { points, scopes } = await part(page.points.length);
      page.points.push(...points);
      Object.assign(page.scopes, scopes);
    }
    return page;
  }

  #showStatistics(page) {
    const { offset, points, points_total } = page;
    const choice = this.#part("point");
    if (choice.dataset.offset !== String(offset)) {
      const options = points.map((each) => element("option", { value: each.point }, label(each)));
      choice.replaceChildren(element("option", { value: "" }, "the first few"), ...options);
      choice.dataset.offset = offset;
    }
    choice.parentNode.hidden = points_total === 1;
    this.#part("paging").hidden = points_total <= PAGE;
    this.#part("previous").disabled = offset === 0;
    this.#part("next").disabled = offset + PAGE >= points_total;
    this.#part("statistics").replaceChildren(...statistics(page));
  }

  async #showPlots(current) {
    const { tolerance, point } = this.#choices;
    const counted = tolerance || this.#spec.tolerances.length;
    const all = this.#isAdvice && !counted ? ["spectrum"] : await get(`${this.#path}/plots`);
    const kinds = all.filter((kind) => counted || kind !== "convergence");
    const plots = this.#part("plots");
    for (const [place, kind] of kinds.entries()) {
      const picture = await (await request(`${this.#path}/plots/${kind}.png?${query({ tolerance, point })}`)).blob();
      if (!current()) return;
      const image = plots.children[place] ?? plots.appendChild(element("img"));
      URL.revokeObjectURL(image.src);
      Object.assign(image, { alt: PLOTS[kind] ?? kind, src: URL.createObjectURL(picture) });
    }
    while (plots.children.length > kinds.length) plots.lastChild.remove();
  }
}
