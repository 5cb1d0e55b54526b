// A view's menus, such as of the field or the column. The service says which there are.

import { element, paragraph } from "./dom.js";

export class Menus {
  #labels = new Map();
  #choose;
  #reload;
  #point;
  /** The view's own choices, as query keys. */
  chosen = {};
  node = element("div", { className: "row" });
  problem = paragraph("error");

  /** A choice of point goes to `choose`, since the whole page follows it. Any other calls `reload`. */
  constructor(choose, reload) {
    this.#choose = choose;
    this.#reload = reload;
    this.problem.role = "alert";
  }

  /** Calls `load`. Another point may lack the chosen field or column, and then gets its defaults. */
  async forPoint(point, load) {
    const mayNotFit = point !== this.#point && Object.keys(this.chosen).length > 0;
    this.#point = point;
    try {
      await load();
    } catch (error) {
      if (!mayNotFit || error.status !== 422) throw error;
      this.chosen = {};
      await load();
    }
  }

  /** Menus that stay are updated in place, so that they keep the focus. */
  offer(choices) {
    this.problem.textContent = "";
    const labels = choices.map((choice) => this.#updated(choice));
    for (const child of [...this.node.children]) if (!labels.includes(child)) child.remove();
    this.node.append(...labels.filter((label) => label.parentNode !== this.node));
  }

  #updated({ key, label, options, chosen }) {
    if (!this.#labels.has(key)) {
      const select = element("select", { onchange: () => this.#change(key, select) });
      this.#labels.set(key, element("label", {}, `${label} `, select));
    }
    const select = this.#labels.get(key).lastChild;
    const offered = [...select.options].map(({ value, textContent }) => [value, textContent]);
    if (JSON.stringify(offered) !== JSON.stringify(options)) {
      select.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
    }
    select.value = chosen;
    return this.#labels.get(key);
  }

  async #change(key, select) {
    try {
      if (key === "point") {
        await this.#choose({ point: select.value }, { scroll: false });
        if (document.activeElement === document.body) select.focus();  // the page has rearranged its plots
      } else {
        this.chosen[key] = select.value;
        await this.#reload();
      }
    } catch (error) {
      this.problem.textContent = error.message;
    }
  }
}
