// Statistics as tables.

import { digitsFor, element, paragraph, shown, table } from "./dom.js";

const COUNTS = { done: "runs", settled: "settled", median_settling_time: "median time", diverged: "diverged", lost: "lost", effective_samples: "effective samples" };
const AVERAGES = [
  "log_evidence", "analysis_rmse", "forecast_rmse", "rmse", "smoothed_rmse", "spread_ratio", "crps",
  "innovation_rms", "forecast_innovation_rms", "passive_innovation_rms",
  "normalised_innovation_squared", "log_likelihood", "predicted_coverage",
];
const SCOPES = {
  "one truth": "The 95% intervals are for the one truth that all members share.",
  "all truths": "The 95% intervals cover all truths, since each member has its own.",
  data: "The 95% intervals are for these measurements.",
};
const MOST_WARNINGS = 8;

export const label = ({ parameters }) =>
  Object.entries(parameters).map(([path, value]) => (path === "case" ? value : `${path} = ${shown(value)}`)).join(", ");

const link = (text, onclick) => element("button", { type: "button", className: "link", onclick }, text);

/** For each column that has a value: its heading, and its key in the rows. */
function columns({ rows, parameters }) {
  const estimated = Object.keys(rows[0] ?? {}).filter((key) => /^estimated_.*_mean$/.test(key));
  const averages = [...AVERAGES.map((name) => `${name}_mean`), ...estimated];
  const counts = { ...COUNTS, settled: `settled below ${shown(rows[0]?.tolerance)}` };
  const isEmpty = (key) => rows.every((row) => (row[key] ?? null) === null);
  if (isEmpty("median_settling_time") && rows.every(({ settled }) => !settled) && !isEmpty("analysis_rmse_mean")) delete counts.settled;
  return [
    ["point", "point"],
    ["rank", "rank"],
    ...parameters.map((path) => [path, path]),
    ...Object.entries(counts).map(([key, heading]) => [heading, key]),
    ...averages.map((key) => [key.replace(/_mean$/, "").replaceAll("_", " "), key]),
    ["decay rate", "decay_rate"],
  ].filter(([, key]) => !isEmpty(key));
}

/** `choose` takes changes to the order, or a point to look at. */
export function statistics(page, { sort, descending }, choose) {
  const { rows } = page;
  const keys = Object.fromEntries(columns(page));
  const digits = Object.fromEntries(Object.values(keys).map((key) => [key, digitsFor(rows.map((row) => row[key]), /likelihood|evidence/.test(key) ? 6 : 3)]));
  const text = (row, key) => {
    if (key === "point") return link(String(row.point), () => choose({ point: row.point, member: "" }));
    const ends = ["low", "high"].map((end) => row[key.replace(/_mean$/, `_${end}`)]);
    const margin = key.endsWith("_mean") && ends[0] !== null ? ` ± ${shown((ends[1] - ends[0]) / 2, 2)}` : "";
    return shown(row[key], digits[key]) + margin;
  };
  const heading = (name) => {
    const isSorted = keys[name] === (sort || "rank");
    const sorter = link(name, () => choose({ sort: keys[name], descending: isSorted && !descending ? true : "", offset: "" }));
    sorter.id = `sort-${Object.keys(keys).indexOf(name)}`;
    return element("th", { ariaSort: isSorted ? (descending ? "descending" : "ascending") : null }, sorter);
  };
  const cells = rows.map((row) => Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, text(row, key)])));
  const warnings = rows.flatMap(({ point, warnings }) => warnings.map((each) => paragraph("warning", `At point ${point}, ${each}.`)));
  const rest = warnings.splice(MOST_WARNINGS);
  return [
    table(cells, heading),
    ...[...new Set(rows.map(({ scope }) => SCOPES[scope]))].map((note) => paragraph("quiet", note)),
    ...warnings,
    rest.length ? element("details", {}, element("summary", {}, `${rest.length} more warnings`), ...rest) : "",
  ];
}

export function searches(answers) {
  const meanings = { fit: "95% interval", posterior: "95% interval", threshold: "the threshold lies in" };
  const rows = answers.flatMap((answer) => Object.entries(answer.values).map(([path, value]) => ({
    ...(label(answer) && { search: label(answer) }),
    path,
    value: shown(value, 5),
    [meanings[answer.question] ?? "as good"]: answer.ci95[path]?.map((end) => shown(end, 4)).join(" to "),
  })));
  const warnings = answers.flatMap((answer) => answer.warnings.map((text) => paragraph("warning", `Warning${label(answer) && ` for ${label(answer)}`}: ${text}.`)));
  return rows.length ? [table(rows), ...warnings] : [];
}
