// One stream as SVG. A point is [time, value, mean, sd, lower, upper, isOutlier].
import { known, moment, number } from "./format.js";

const Z = 1.96;
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];

function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

function ticks(low, high, step, offset = 0) {
  const first = Math.ceil((low - offset) / step) * step + offset;
  return Array.from({ length: 20 }, (_, i) => first + i * step).filter((tick) => tick <= high);
}

/** It holds the estimates and the readings that were taken. An outlier may lie beyond it. */
function valueRange(points, forecast, limits) {
  const taken = points.flatMap(([, value, mean, , , , isOutlier]) => (isOutlier ? [mean] : [value, mean]));
  const all = taken.filter(known);
  if (!all.length) return [0, 1];
  let [low, high] = [Math.min(...all), Math.max(...all)];
  const span = Math.max(high - low, Math.abs(high) * 1e-9) || 1;
  const wanted = [...points.map((point) => point[1]), ...forecast.map((point) => point[1]), ...limits];
  const near = wanted.filter((value) => known(value) && value > low - span && value < high + span);
  [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
  const margin = high > low ? 0.12 * span : Math.abs(high) * 0.01 || 1;
  return [low - margin, high + margin];
}

export function draw(svg, { points, forecast, marks, limits, range: [floor, ceiling] }) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  if (!width || !points.length) return;
  const [low, high] = valueRange(points, forecast, limits);
  const valueStep = roundStep((high - low) / (height / 50));
  const labels = ticks(low, high, valueStep).map((value) => [value, number(value, valueStep)]);
  const left = 12 + 7.5 * Math.max(...labels.map(([, label]) => label.length), 2);
  const [top, right, bottom] = [18, width - 4, height - 22];
  let [start, end] = [points[0][0], (forecast.at(-1) ?? points.at(-1))[0]];
  if (!(end > start)) [start, end] = [start - 5, start + 5];
  const x = (time) => (left + 4 + ((right - left - 8) * (time - start)) / (end - start)).toFixed(1);
  const share = (value) => Math.min(Math.max((value - low) / (high - low), 0), 1);
  const y = (value) => (bottom - (bottom - top) * share(value)).toFixed(1);

  for (const [value, label] of labels) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) });
    add(svg, "text", { x: left - 6, y: y(value), dy: 4, "text-anchor": "end" }, label);
  }
  const least = (end - start) / ((right - left) / 85);
  const timeStep = TIME_STEPS.find((step) => step >= least) ?? 86400 * roundStep(Math.max(least / 86400, 1));
  for (const time of ticks(start, end, timeStep, 60 * new Date(start * 1000).getTimezoneOffset())) {
    const place = { x: x(time), y: height - 4, "text-anchor": "middle" };
    if (x(time) < right - 28) add(svg, "text", place, moment(time, timeStep));
  }

  const estimates = points.map(([time, , mean, sd]) => [time, mean, sd]);
  const possible = (value) => Math.min(Math.max(value, floor ?? -Infinity), ceiling ?? Infinity);
  for (const [line, band, all] of [["mean", "band", estimates], ["forecast", "band ahead", forecast]]) {
    const edge = (mean, sd, sign) => (sign ? possible(mean + sign * Z * sd) : mean);
    const path = (some, sign) => some.map(([t, mean, sd]) => `${x(t)},${y(edge(mean, sd, sign))}`);
    const sure = all.filter(([, mean, sd]) => known(mean) && known(sd));
    add(svg, "polygon", { class: band, points: [...path(sure, 1), ...path(sure, -1).reverse()].join(" ") });
    add(svg, "polyline", { class: line, points: path(all.filter(([, mean]) => known(mean)), 0).join(" ") });
  }
  for (const [time, value, , , , , isOutlier] of points.filter(([, value]) => known(value))) {
    const dot = { class: isOutlier ? "outlier" : "reading", cx: x(time), cy: y(value), r: isOutlier ? 3.5 : 2 };
    add(add(svg, "circle", dot), "title", {}, `${value} at ${moment(time)}`);
  }
  for (const limit of limits.filter((limit) => limit > low && limit < high)) {
    add(svg, "line", { class: "limit", x1: left, x2: right, y1: y(limit), y2: y(limit) });
  }
  for (const { time, kind } of marks.filter(({ time }) => time >= start && time <= end)) {
    const mark = add(svg, "g", { class: "mark" });
    add(mark, "line", { x1: x(time), x2: x(time), y1: top - 3, y2: bottom });
    add(mark, "text", { x: x(time), y: 11, "text-anchor": "middle" }, kind);
  }
}
