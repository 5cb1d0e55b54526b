// Maps of a field, with a time slider. The colour ranges are the same at all times.

import { element, paragraph, query } from "./dom.js";
import { downloadLink } from "./exports.js";
import { isWide, MapPanel } from "./map-panel.js";
import { Menus } from "./menus.js";
import { Player } from "./player.js";
import { get } from "./service.js";

const KEPT_FRAMES = 60;
const MEANINGS = {
  error: "The error is the estimate less the truth.",
  spread: "The spread is the standard deviation that the filter gives its estimate.",
};

function explanation({ panels, axes }, { sensors }) {
  return [
    "The numbers above a panel are its least and greatest value at this time.",
    "Its scale is the same at all times.",
    axes.y && "A value beyond the scale takes the colour of its end.",
    ...panels.flatMap(({ names }) => names.map((name) => MEANINGS[name])),
    sensors.x && `The ${axes.y ? "dots" : "ticks"} are sensors.`,
  ].filter(Boolean).join(" ");
}

export class FieldMap {
  #caption = element("figcaption");
  #grid = element("div", { className: "panels" });
  #note = paragraph("quiet");
  #download = element("div", { className: "row" });
  #panels = [];
  #menus;
  #player;
  #asked;
  #loads = 0;
  /** What is shown: its `path`, its query as `choices`, its `layout`, and the `frames` fetched so far. */
  #map;

  constructor(kind, choose) {
    this.kind = kind;
    this.#menus = new Menus(choose, () => this.#load());
    const fail = (error) => {
      this.#menus.problem.textContent = error.message;
    };
    this.#player = new Player((time) => this.#draw(time), fail);
    const controls = [this.#menus.node, this.#player.node, this.#menus.problem];
    const parts = [this.#caption, ...controls, this.#grid, this.#note, this.#download];
    this.node = element("figure", { className: "view map", ariaLabel: "A map of the field" }, ...parts);
    const dark = matchMedia("(prefers-color-scheme: dark)");
    dark.addEventListener("change", () => this.node.isConnected && this.#map && this.#player.redraw());
  }

  async show(path, { point, member }, current) {
    this.#asked = { path, run: { point, member } };
    await this.#menus.forPoint(point, () => this.#load(current));
  }

  /** Only the latest call shows its answer. */
  async #load(current = () => true) {
    const number = ++this.#loads;
    const { path, run } = this.#asked;
    const asked = { ...run, ...this.#menus.chosen };
    const layout = await get(`${path}/map?${query(asked)}`);
    if (number !== this.#loads || !current()) return;
    const choices = { ...asked, point: layout.point };
    this.#map = { path, choices, layout, frames: new Map() };
    this.#menus.offer(layout.choices);
    const animation = `${path}/plots/animation.gif?${query(choices)}`;
    this.#download.replaceChildren(downloadLink("Download as a GIF", animation, "animation.gif"));
    await this.#player.offer(layout.times, layout.time_labels);
  }

  async #frame({ path, choices, frames }, time) {
    if (!frames.has(time)) frames.set(time, await get(`${path}/map/frame?${query({ ...choices, time })}`));
    if (frames.size > KEPT_FRAMES) frames.delete(frames.keys().next().value);
    return frames.get(time);
  }

  /** The last frame stays in view until the next has come. */
  async #draw(time) {
    const map = this.#map;
    const frame = await this.#frame(map, time);
    if (map !== this.#map) return;
    const { panels, axes } = map.layout;
    if (panels.length !== this.#panels.length) {
      this.#panels = panels.map(() => new MapPanel());
      this.#grid.replaceChildren(...this.#panels.map(({ node }) => node));
    }
    this.#grid.classList.toggle("stacked", panels.length === 1 || isWide(axes));
    const revision = JSON.stringify([axes.x.range, axes.y?.range]);
    await Promise.all(panels.map((panel, n) => this.#panels[n].draw(panel, axes, frame, revision)));
    this.#menus.problem.textContent = "";
    this.#note.textContent = explanation(map.layout, frame);
    this.#caption.textContent = `${this.node.ariaLabel}. ${frame.title}.`;
  }
}
