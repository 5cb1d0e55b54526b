// Which view shows each kind of plot on an experiment's page. Each has a `kind`, a `node` and `show`, as a Chart has.

import { Chart } from "./chart.js";
import { DetailedChart } from "./details.js";
import { FieldMap } from "./map.js";

const VIEWS = {
  map: FieldMap,
  fit: DetailedChart,
  posterior: DetailedChart,
  groups: DetailedChart,
  regions: DetailedChart,
};

export const viewOf = (kind, choose) => new (VIEWS[kind] ?? Chart)(kind, choose);
