// Shows the view that the address names.

import { viewPath } from "./address.js";
import { compare } from "./compare.js";
import "./measurements.js";
import { $ } from "./dom.js";
import { loadPresets } from "./editor.js";
import { ExperimentView } from "./experiment.js";
import { FilterView } from "./filter.js";
import { refreshFilters } from "./filters.js";
import { refreshList } from "./list.js";
import { poll } from "./service.js";

let shown;
let shownPath;
let experiment;

function route() {
  if (viewPath() === shownPath) return experiment?.followAddress();
  shownPath = viewPath();
  experiment = null;
  shown?.abort();
  shown = new AbortController();
  const id = shownPath.match(/^#\/experiments\/(\w+)$/)?.[1];
  $("#trouble").hidden = true;
  const pair = shownPath.match(/^#\/compare\/(\w+)\/(\w+)$/)?.slice(1);
  const filter = shownPath.match(/^#\/filters\/(\w+)$/)?.[1];
  $("#home").hidden = Boolean(id || pair || filter);
  $("#experiment").hidden = !(id || pair || filter);
  if (pair) {
    compare(pair);
  } else if (filter) {
    const view = new FilterView(filter);
    poll(() => view.refresh(), shown.signal);
  } else if (id) {
    const view = new ExperimentView(id);
    experiment = view;
    poll(() => view.refresh(), shown.signal);
  } else {
    document.title = "twinrun";
    $("#experiment").replaceChildren();
    $("#home h1").focus();
    poll(() => Promise.all([loadPresets(), refreshList(), refreshFilters()]), shown.signal);
  }
}

addEventListener("hashchange", route);
route();
