// A slider over some times, with play and pause.

import { element } from "./dom.js";

const FRAME_MILLISECONDS = 120;

export class Player {
  #button = element("button", { type: "button", onclick: () => this.#toggle() }, "Play");
  #slider = element("input", { type: "range", min: 0, max: 0, ariaLabel: "Time", oninput: () => this.#moved() });
  #label = element("span");
  #times = [];
  #labels = [];
  #show;
  #fail;
  #isPlaying = false;
  #isWanted = false;
  #working;
  node = element("div", { className: "player" }, this.#button, this.#slider, this.#label);

  /** `show` draws one time. It is never called again before it has finished. `fail` gets its errors. */
  constructor(show, fail) {
    this.#show = show;
    this.#fail = fail;
  }

  get #index() {
    return this.#slider.valueAsNumber;
  }

  get #isAtEnd() {
    return this.#index >= this.#times.length - 1;
  }

  /** Stays at the time that it shows, or at the end if it was there. */
  async offer(times, labels) {
    const next = this.#isAtEnd ? -1 : times.findIndex((time) => time >= this.#times[this.#index]);
    this.#times = times;
    this.#labels = labels;
    this.#slider.max = times.length - 1;
    this.#button.disabled = times.length < 2;
    this.#slider.disabled = times.length < 2;
    // The label is as wide as its longest text, so that the slider keeps its size under the mouse.
    this.#label.style.width = `${Math.max(...labels.map((label) => label.length)) + 1}ch`;
    this.#moveTo(next < 0 ? times.length - 1 : next);
    await this.redraw();
  }

  #moveTo(index) {
    this.#slider.value = index;
    this.#slider.ariaValueText = this.#labels[index];
    this.#label.textContent = this.#labels[index];
  }

  #moved() {
    this.#setPlaying(false);
    this.#moveTo(this.#index);
    this.redraw();
  }

  #setPlaying(isPlaying) {
    this.#isPlaying = isPlaying;
    this.#button.textContent = isPlaying ? "Pause" : "Play";
  }

  #toggle() {
    this.#setPlaying(!this.#isPlaying);
    if (!this.#isPlaying) return;
    if (this.#isAtEnd) this.#moveTo(0);
    this.redraw();
  }

  /** Times that the slider passes while one is being drawn are skipped. It does not wait for play to end. */
  async redraw() {
    this.#isWanted = true;
    this.#working ??= this.#work();
    if (!this.#isPlaying) await this.#working;
  }

  async #work() {
    try {
      while (this.#isWanted) {
        this.#isWanted = false;
        const pause = this.#isPlaying && new Promise((resolve) => setTimeout(resolve, FRAME_MILLISECONDS));
        await Promise.all([this.#show(this.#times[this.#index]), pause]);
        if (this.#isPlaying && !this.#isWanted) this.#advance();
      }
    } catch (error) {
      this.#setPlaying(false);
      this.#fail(error);
    } finally {
      this.#working = null;
    }
  }

  #advance() {
    if (this.#isAtEnd || !this.node.checkVisibility()) return this.#setPlaying(false);
    this.#moveTo(this.#index + 1);
    this.#isWanted = true;
  }
}
