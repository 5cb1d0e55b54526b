// Gives plots the same ranges wherever they show the same quantity, so that they can be compared by eye.

const TICKS = 6;
const LOG = "log10 of ";

const allSame = (values) => values.every((value) => value === values[0]);
const relayout = (areas, changes) => Promise.all(areas.map((area) => Plotly.relayout(area, changes)));

async function shareAxis(areas, name) {
  const axes = () => areas.map((area) => area.layout[name]);
  if (!axes().every(Boolean) || !allSame(axes().map(({ title }) => title?.text))) return;
  if (!allSame(axes().map(({ type }) => type))) {
    if (axes().some(({ type }) => type === "date")) return;
    const values = areas.flatMap(({ data }) => data.flatMap((trace) => trace[name[0]]));
    const type = values.every((value) => value === null || value > 0) ? "log" : "linear";
    await relayout(areas, { [`${name}.type`]: type, [`${name}.autorange`]: true });
  }
  if (allSame(axes().map(({ range }) => String(range)))) return;
  if (axes().every(({ ticktext }) => (ticktext ?? []).every((text) => !Number.isNaN(Number(text))))) {
    // Ticks at the values of one sweep would not suit the other.
    await relayout(areas, { [`${name}.tickmode`]: "auto", [`${name}.nticks`]: TICKS });
  }
  const ends = axes().flatMap(({ range }) => range);
  ends.sort((first, second) => (first < second ? -1 : 1));  // dates are texts
  const range = [ends[0], ends.at(-1)];
  const [start, end] = axes()[0].range;
  await relayout(areas, { [`${name}.range`]: start > end ? range.reverse() : range });
}

/** A colour bar's title may end in a note on what lies beyond its ends. */
const quantity = ({ colorbar }) => colorbar.title.text.replace(/ \(the \w+ includes \w+\)$/, "");

/** If one map's colours are logarithmic, so must the other's be. Each cell's own value is in its `customdata`. */
function asLogarithmic(trace) {
  if (quantity(trace).startsWith(LOG)) return;
  trace.z = trace.customdata.map((row) => row.map(([, , value]) => (value > 0 ? Math.log10(value) : null)));
  trace.zmin = Math.log10(trace.zmin);
  trace.zmax = Math.log10(trace.zmax);
  trace.colorbar.title.text = LOG + trace.colorbar.title.text;
}

async function shareColours(areas) {
  const maps = areas.map(({ data }) => data.filter(({ type }) => type === "heatmap"));
  for (const n of maps[0].keys()) {
    const traces = maps.map((each) => each[n]);
    if (!traces.every(Boolean) || !allSame(traces.map((trace) => quantity(trace).replace(LOG, "")))) continue;
    if (!allSame(traces.map(quantity))) traces.forEach(asLogarithmic);
    const ends = traces.flatMap(({ zmin, zmax }) => [zmin, zmax]).filter(Number.isFinite);
    const range = { zmin: Math.min(...ends), zmax: Math.max(...ends) };
    for (const trace of traces) Object.assign(trace, range);
  }
  if (maps[0].length) await Promise.all(areas.map((area) => Plotly.redraw(area)));
}

/** `areas` are the elements in which Plotly has drawn. They share again whenever one is drawn anew. */
export async function shareRanges(areas) {
  async function share() {
    const axes = Object.keys(areas[0].layout).filter((name) => /^[xy]axis/.test(name));
    for (const name of axes) await shareAxis(areas, name);
    await shareColours(areas);
  }
  await share();
  for (const area of areas) area.on("plotly_react", share);
}
