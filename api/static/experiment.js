// One experiment's view, which fills in while it runs.

import { readChoices, writeChoices } from "./address.js";
import { advice, isAdvice } from "./advice.js";
import { chartsIn } from "./chart.js";
import { $, button, element, paragraph, query, shownSetting } from "./dom.js";
import { edit, start } from "./editor.js";
import { commandLines, downloadLink } from "./exports.js";
import { searches, statistics } from "./findings.js";
import { blame, clearRefusal } from "./refusals.js";
import { get } from "./service.js";
import { showStatus } from "./status.js";
import { asYaml } from "./text.js";
import { viewOf } from "./views.js";

const PAGE = 20;
const TYPED = ["tolerance", "point", "member"];
const CHOICES = [...TYPED, "sort", "descending", "offset"];
const OF_ALL_POINTS = ["sweep", "search"];
const OF_RUNS = ["error", "estimate", "error_spectrum"];
const ALWAYS_NEAR = ["pairs", "fit", "map"];  // below the choice of point, even before one is made

export class ExperimentView {
  #root = $("#experiment-view").content.firstElementChild.cloneNode(true);
  #choices;
  #path;
  #spec;
  #update;
  #drawn;
  #drawing;
  #restUntil = 0;

  constructor(id) {
    this.#path = `experiments/${id}`;
    this.#root.hidden = true;
    this.#readAddress();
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
    const editing = (text, source) => button(text, async () => {
      edit(asYaml(await source()));
      location.hash = "#/";
    });
    this.#spec = spec;
    this.#root.classList.toggle("of-advice", isAdvice(spec));
    this.#update = showStatus(this.#part("status"), status);
    this.#part("tolerance").placeholder = spec.tolerances.slice(0, 1).map((each) => shownSetting(each));
    this.#part("tolerance").parentNode.hidden = Boolean(spec.observations?.data);
    this.#part("choices").onsubmit = (event) => {
      event.preventDefault();
      this.#choose(Object.fromEntries(TYPED.map((key) => [key, this.#part(key).value.trim()])));
    };
    this.#part("previous").onclick = () => this.#choose({ offset: Math.max(this.#choices.offset - PAGE, 0) });
    this.#part("next").onclick = () => this.#choose({ offset: Number(this.#choices.offset) + PAGE });
    const varies = spec.search || Object.keys({ ...spec.sweep, ...spec.cases }).length;
    this.#part("actions").replaceChildren(
      downloadLink("Download the report", `${this.#path}/report.html`, `${id}.html`),
      downloadLink("Download Zarr", `${this.#path}/results.zip`, `${id}.zarr.zip`),
      this.#csvLink(),
      editing("Edit and run again", () => spec),
      varies && !isAdvice(spec) ? editing("Edit the winner", () => get(`${this.#path}/best`)) : "",
      isAdvice(spec) ? "" : button("Get advice", () => start("advice", JSON.stringify(spec))),
    );
    this.#part("lines").replaceChildren(...commandLines(this.#path));
    this.#root.hidden = false;
    document.title = `${name} – twinrun`;
    Object.assign($("h1", this.#root), { textContent: name || id }).focus();
  }

  #csvLink() {
    const path = `${this.#path}/statistics.csv?${query({ tolerance: this.#choices.tolerance })}`;
    return Object.assign(downloadLink("Download CSV", path, `${this.#path.split("/")[1]}.csv`), { id: "csv" });
  }

  #readAddress() {
    this.#choices = readChoices(CHOICES);
    for (const key of TYPED) this.#part(key).value = this.#choices[key];
    this.#part("csv")?.replaceWith(this.#csvLink());
  }

  /** Shows the choices that the address has now. */
  async followAddress() {
    this.#readAddress();
    await this.refresh();
  }

  #choose = async (changes, { scroll = true } = {}) => {
    writeChoices({ ...("point" in changes && { member: "" }), ...changes });
    await this.followAddress();
    if (scroll && ("point" in changes || "member" in changes) && !$(".refusal", this.#root)) {
      this.#part("chosen").lastElementChild?.scrollIntoView({ block: "nearest" });
    }
  };

  /** Only if there is news. A new choice or state drops the answers that are on their way. Mere progress waits
   * for as long as the last drawing took, so that a large experiment's page does not keep the service busy. */
  async #draw(status) {
    const wanted = JSON.stringify([status.state, this.#choices]);
    const key = `${wanted}${status.runs_done} ${Math.floor(50 * status.progress)}`;
    const rests = this.#drawn?.startsWith(wanted) && performance.now() < this.#restUntil;
    if (key === this.#drawn || wanted === this.#drawing || rests) return;
    [this.#drawn, this.#drawing] = [key, wanted];
    const [current, started] = [() => key === this.#drawn, performance.now()];
    try {
      const { answer, plots, search, best_point, advice: advised } = await get(`${this.#path}/answer`);
      if (!current()) return;
      this.#part("problem").textContent = "";
      clearRefusal(this.#part("choices"));
      this.#part("answer").textContent = answer;
      if (advised) return await this.#showAdvice(advised, answer, current);
      const hasRuns = status.runs_done || status.progress;
      this.#part("found").replaceChildren(...searches(plots.includes("posterior") && hasRuns ? [] : search));
      this.#part("point").placeholder = `the best: ${best_point}`;
      await Promise.all([this.#showTable(current), hasRuns && this.#showPlots(plots, best_point, current)]);
    } catch (error) {
      if (!error.status) this.#drawn = null;
      else if (current()) this.#refuse(error);
    } finally {
      if (wanted === this.#drawing) this.#drawing = null;
      this.#restUntil = 2 * performance.now() - started;
    }
  }

  /** A choice that came with the address is refused at the top too, since its field may be out of view. */
  #refuse(error) {
    const form = this.#part("choices");
    const isInView = blame(form, error) && form.contains(document.activeElement);
    if (!isInView) this.#part("problem").textContent = error.message;
  }

  async #showAdvice(advised, answer, current) {
    this.#part("advice").replaceChildren(...advice(advised, answer));
    const [spectrum] = chartsIn(this.#part("lead"), advised.points.length ? ["spectrum"] : [], viewOf);
    await spectrum?.show(this.#path, {}, current);
  }

  async #showTable(current) {
    const { tolerance, sort, descending, offset } = this.#choices;
    const page = await get(`${this.#path}/table?${query({ tolerance, sort, descending, offset, limit: PAGE })}`);
    if (!current()) return;
    const focused = document.activeElement?.id;
    this.#part("point").parentNode.hidden = page.total === 1;
    this.#part("paging").hidden = page.total <= PAGE;
    this.#part("previous").disabled = !Number(offset);
    this.#part("next").disabled = Number(offset) + PAGE >= page.total;
    this.#part("statistics").replaceChildren(...statistics(page, this.#choices, this.#choose));
    if (focused?.startsWith("sort-")) this.#part(focused)?.focus();
  }

  /** The answer's plot comes first. A chosen point's runs lie below the choice, and all else below the table. */
  async #showPlots(plots, bestPoint, current) {
    const { tolerance, member } = this.#choices;
    const point = this.#choices.point || (member && String(bestPoint));  // a member belongs to one point
    const counts = tolerance && plots.includes("error") && !plots.includes("convergence");
    const [lead, ...others] = [...plots, ...(counts ? ["convergence"] : [])];
    const near = point === "" && member === "" ? ALWAYS_NEAR : [...ALWAYS_NEAR, ...OF_RUNS];
    const chosen = others.filter((kind) => near.includes(kind));
    const places = { lead: [lead], chosen, plots: others.filter((kind) => !chosen.includes(kind)) };
    const make = (kind) => viewOf(kind, this.#choose);
    const charts = Object.entries(places).flatMap(([id, kinds]) => chartsIn(this.#part(id), kinds, make));
    $(".offer", this.#part("chosen"))?.remove();
    const offer = this.#offerRerun(plots, point || bestPoint, member);
    if (offer) this.#part("chosen").append(offer);
    for (const chart of charts) {
      const isOfAll = chart.kind === "sweep" || (OF_ALL_POINTS.includes(chart.kind) && chart.kind === lead);
      await chart.show(this.#path, { tolerance, ...(!isOfAll && { point, member }) }, current);
    }
  }

  /** Runs are reproducible, so one whose estimate or truth was not saved can be done again with both. */
  #offerRerun(plots, point, member) {
    const { save, observations } = this.#spec;
    const hasStates = plots.includes("estimate") || plots.includes("map");
    const isWhole = observations?.data ? hasStates : save.includes("estimate") && save.includes("truth");
    const isLookedAt = hasStates || member !== "" || this.#choices.point !== "";
    if (isWhole || !isLookedAt) return null;
    const run = { point, member: member || 0 };
    const again = async () => start("experiments", JSON.stringify(await get(`${this.#path}/run?${query(run)}`)));
    const text = `Show the trajectory of point ${run.point}, member ${run.member}`;
    const saved = observations?.data ? "its estimate" : "its estimate and the truth";
    return paragraph("offer", button(text, again), ` This runs it again, and saves ${saved}.`);
  }
}
