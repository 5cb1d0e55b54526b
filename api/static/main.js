// Shows the view that the address names.

import { compare } from "./compare.js";
import "./measurements.js";
import { $ } from "./dom.js";
import { loadPresets } from "./editor.js";
import { ExperimentView } from "./experiment.js";
import { refreshList } from "./list.js";
import { poll } from "./service.js";

let shown;

function route() {
  shown?.abort();
  shown = new AbortController();
  const id = location.hash.match(/^#\/experiments\/(\w+)$/)?.[1];
  $("#trouble").hidden = true;
  const pair = location.hash.match(/^#\/compare\/(\w+)\/(\w+)$/)?.slice(1);
  $("#home").hidden = Boolean(id || pair);
  $("#experiment").hidden = !(id || pair);
  if (pair) {
    compare(pair);
  } else if (id) {
    const view = new ExperimentView(id);
    poll(() => view.refresh(), shown.signal);
  } else {
    document.title = "twinrun";
    $("#experiment").replaceChildren();
    $("#home h1").focus();
    poll(() => Promise.all([loadPresets(), refreshList()]), shown.signal);
  }
}

addEventListener("hashchange", route);
route();
