// Statistics as tables.

import { digitsFor, element, paragraph, shown, shownSetting, table } from "./dom.js";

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

/** The case and the swept values of a point or a search, told apart from the `rivals` of each path. */
export function label({ parameters }, rivals = {}) {
  const text = (path) => shownSetting(parameters[path], rivals[path]);
  return Object.keys(parameters).map((path) => (path === "case" ? text(path) : `${path} = ${text(path)}`)).join(", ");
}

/** A long path may then wrap at its dots and underscores. */
const breakable = (text) => text.split(/(?<=[._])/).flatMap((part) => [part, element("wbr")]);

const link = (text, onclick) => element("button", { type: "button", className: "link", onclick }, ...breakable(text));

const isEmpty = (rows, key) => rows.every((row) => (row[key] ?? null) === null);

const averageColumn = (key) => [key.replace(/_mean$/, "").replaceAll("_", " "), key];

/** For each column that has a value: its heading, and its key in the rows. The score comes early, for a phone. */
function columns({ rows, parameters, ranked_by }) {
  const score = [ranked_by, ...AVERAGES].map((name) => `${name}_mean`).find((key) => !isEmpty(rows, key));
  const estimated = Object.keys(rows[0] ?? {}).filter((key) => /^estimated_.*_mean$/.test(key));
  const averages = [...AVERAGES.map((name) => `${name}_mean`), ...estimated];
  const counts = { ...COUNTS, settled: `settled below ${shownSetting(rows[0]?.tolerance)}` };
  const noneSettled = isEmpty(rows, "median_settling_time") && rows.every(({ settled }) => !settled);
  if (noneSettled && !isEmpty(rows, "analysis_rmse_mean")) delete counts.settled;
  return [
    ["point", "point"],
    ["rank", "rank"],
    ...(score ? [averageColumn(score)] : []),
    ...parameters.map((path) => [path, path]),
    ...Object.entries(counts).map(([key, heading]) => [heading, key]),
    ...averages.filter((key) => key !== score).map(averageColumn),
    ["decay rate", "decay_rate"],
  ].filter(([, key]) => !isEmpty(rows, key));
}

/** `choose` takes changes to the order, or a point to look at. */
export function statistics(page, { sort, descending }, choose) {
  const { rows } = page;
  const keys = Object.fromEntries(columns(page));
  const column = (key) => rows.map((row) => row[key]);
  const digitsOf = (key) => digitsFor(column(key), /likelihood|evidence/.test(key) ? 6 : 3);
  const digits = Object.fromEntries(Object.values(keys).map((key) => [key, digitsOf(key)]));
  const text = (row, key) => {
    if (key === "point") return link(String(row.point), () => choose({ point: row.point, member: "" }));
    if (page.parameters.includes(key)) return shownSetting(row[key], column(key));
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
  const valuesOf = (path) => [...new Set(answers.map(({ parameters }) => parameters[path]))];
  const rivals = Object.fromEntries(Object.keys(answers[0]?.parameters ?? {}).map((path) => [path, valuesOf(path)]));
  const names = answers.map((answer) => label(answer, rivals));
  const rows = answers.flatMap((answer, n) => Object.entries(answer.values).map(([path, value]) => ({
    ...(names[n] && { search: names[n] }),
    path: element("span", {}, ...breakable(path)),
    value: shown(value, 5),
    [meanings[answer.question] ?? "as good"]: answer.ci95[path]?.map((end) => shown(end, 4)).join(" to "),
  })));
  const warning = (name, text) => paragraph("warning", `Warning${name && ` for ${name}`}: ${text}.`);
  const warnings = answers.flatMap((answer, n) => answer.warnings.map((text) => warning(names[n], text)));
  return rows.length ? [table(rows), ...warnings] : [];
}
