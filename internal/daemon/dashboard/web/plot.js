// Lines over the last minutes, and their colours.
import { h } from "./dom.js";
import * as format from "./format.js";
import { historyMs, traffic } from "./traffic.js";

// As many as charts.css has.
export const colours = 8;
const shortestMs = 30_000;

// Gives each of up to eight things a colour. A thing keeps its colour for as long as it is in
// the list.
export function paint(things, before = new Map()) {
  const painted = new Map([...before].filter(([thing]) => things.includes(thing)));
  const free = Array.from({ length: colours }, (_, i) => "c" + i).filter((colour) => ![...painted.values()].includes(colour));
  for (const thing of things) if (!painted.has(thing)) painted.set(thing, free.shift());
  return painted;
}

export const swatch = (colour) => h("span.swatch", { class: colour });

// The least round number that is at least value, and whose half is round too.
export function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find((step) => step * power >= value * 0.9999);
}

// Each series has a name, a colour, points, and perhaps a field other than the plot's.
export const ratePlot = (series) => plot("Rate", series, "rate", format.rate, 1000);
export const rttPlot = (series) => plot("Round-trip time", series, "rtt", format.milliseconds, 0.1);

function plot(title, series, field, label, leastTop) {
  const lines = series.map((s) => ({ ...s, values: s.points.map((point) => point[s.field ?? field]) }));
  const top = ceiling(Math.max(leastTop, ...lines.flatMap((line) => line.values.filter(Boolean))));
  const age = Math.max(0, ...lines.map((line) => traffic.now - (line.points[0]?.at ?? traffic.now)));
  const width = Math.min(historyMs, Math.max(1, Math.ceil(age / shortestMs)) * shortestMs);
  const outline = ({ points, values }) => values.map((value, i) => {
    if (value == null) return "";
    const [x, y] = [100 - (100 * (traffic.now - points[i].at)) / width, 100 - (100 * value) / top];
    return `${values[i - 1] == null ? "M" : "L"}${x.toFixed(2)} ${y.toFixed(2)}`;
  }).join("");
  const summary = lines.map(({ name, values }) => `${name}: ${values.at(-1) == null ? "not known" : label(values.at(-1))}`).join("; ");
  return h("figure.plot",
    h("figcaption", title),
    h("div.scale", { "aria-hidden": true }, [top, top / 2].map((value) => h("span", label(value))), h("span", "0")),
    h("svg", { viewBox: "0 -2 100 104", preserveAspectRatio: "none", role: "img", "aria-label": `${title}, latest values. ${summary}` },
      h("path.grid", { d: "M0 0H100M0 50H100M0 100H100" }),
      lines.map((line) => h("path.series", { class: line.colour, d: outline(line) }))),
    h("div.axis", { "aria-hidden": true }, [width, width / 2].map((ms) => h("span", `−${ms / 1000} s`)), h("span", "now")));
}

// Both plots of some tracks, which paint has coloured.
export function trackPlots(painted) {
  const series = [...painted].map(([{ name, points }, colour]) => ({ name, points, colour }));
  return h("div.pair", ratePlot(series), rttPlot(series));
}

// A bar whose parts run from and to fractions of its length.
export const bar = (...parts) =>
  h("svg.bar", { "aria-hidden": true },
    h("rect.groove", { width: "100%", height: "100%", rx: 3 }),
    parts.map(({ from = 0, to, kind }) => {
      const within = (fraction, most) => Math.min(Math.max(100 * fraction || 0, 0), most);
      const x = within(from, 99.2);
      return h("rect", { class: kind, x: x + "%", width: Math.max(within(to, 100) - x, 0.8) + "%", height: "100%", rx: 3 });
    }));
