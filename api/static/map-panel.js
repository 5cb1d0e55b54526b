// One panel of a field's map: an image, or lines if the grid has one axis.

import { themed } from "./chart.js";
import { digitsFor, element, paragraph, shown } from "./dom.js";

const NO_VALUE = "rgba(128,128,128,0.35)";
const BLACK = "#000000";
const SHAPES = [0.25, 1.6];  // the least and the greatest height of an image over its width
const WIDE = 0.4;

const span = ({ range: [low, high] }) => high - low;

/** Whether its panels are best shown one below another. */
export const isWide = ({ x, y }) => !y || span(y) / span(x) < WIDE;

/** Plotly reads a little HTML. */
const escaped = (text) => element("span", {}, text).innerHTML;

const axis = ({ label, range }) => ({
  title: { text: escaped(label), standoff: 4 },
  range: [...range],
  automargin: true,
  zeroline: false,
  exponentformat: "power",
});

function sensorMarks(x, y, marker) {
  return { x, y, mode: "markers", marker, name: "sensor", showlegend: false, hoverinfo: "x+y+name" };
}

function image({ names: [name], range, colours }, { x, y }, { values, sensors }) {
  const ratio = span(y) / span(x);
  const shape = Math.min(Math.max(ratio, SHAPES[0]), SHAPES[1]);
  const data = [{
    type: "heatmap",
    x: x.places,
    y: y.places,
    z: values[name],
    zmin: range[0],
    zmax: range[1],
    colorscale: colours.map((colour, n) => [n / (colours.length - 1), colour]),
    colorbar: { thickness: 10, xpad: 4, ypad: 0, exponentformat: "power" },
    hoverongaps: false,
    hovertemplate: "%{x:.5g}, %{y:.5g}: %{z:.5g}<extra></extra>",
  }];
  if (sensors.x && name !== "truth") {
    const size = Math.min(Math.max(60 / Math.sqrt(sensors.x.length), 2), 6);
    data.push(sensorMarks(sensors.x, sensors.y, { color: "white", size, line: { color: BLACK, width: 1 } }));
  }
  const tight = { constrain: "domain", showgrid: false };
  const layout = {
    xaxis: { ...axis(x), ...tight },
    yaxis: { ...axis(y), ...tight, scaleanchor: "x", scaleratio: shape / ratio },
  };
  return { data, layout, shape };
}

function lines({ names, range, colours }, { x }, { values, sensors }) {
  const data = names.map((name, n) => ({
    x: x.places,
    y: values[name],
    name,
    mode: "lines",
    showlegend: true,
    line: { color: colours[n] === BLACK ? "ink" : colours[n], width: 1.6 },
  }));
  if (sensors.x && (names.includes("truth") || names.includes("estimate"))) {
    const foot = sensors.x.map(() => range[0] + 0.03 * (range[1] - range[0]));
    data.push(sensorMarks(sensors.x, foot, { color: "ink", symbol: "line-ns-open" }));
  }
  return { data, layout: { xaxis: axis(x), yaxis: axis({ label: "", range }) }, shape: SHAPES[0] };
}

const described = (name, range) => [
  element("b", {}, name),
  range ? ` ${range.map((end) => shown(end, digitsFor(range))).join(" to ")} ` : " no values ",
];

export class MapPanel {
  #heading = paragraph("");
  #area = element("div", { className: "area" });
  node = element("div", {}, this.#heading, this.#area);

  /** The zoom stays for as long as the `revision` does. */
  async draw(panel, axes, frame, revision) {
    const { shape, ...figure } = (axes.y ? image : lines)(panel, axes, frame);
    const [data, layout, config] = themed(figure, revision);
    this.#heading.replaceChildren(...panel.names.flatMap((name) => described(name, frame.ranges[name])));
    this.#area.style.aspectRatio = 1 / (0.12 + 0.7 * shape);
    if (axes.y) Object.assign(layout, { plot_bgcolor: NO_VALUE, margin: { ...layout.margin, t: 6 } });
    await Plotly.react(this.#area, data, layout, config);
    // Otherwise a browser may show a blank while it decodes the next image.
    this.#area.querySelector(".heatmaplayer image")?.setAttribute("decoding", "sync");
  }
}
