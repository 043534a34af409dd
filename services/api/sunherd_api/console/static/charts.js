// Chart.js in the page's colours, on a time axis in any zone.

import { h } from "./dom.js";
import { HOUR, MINUTE, clock, moment, number, weekday } from "./format.js";

const AXIS_WIDTH = 56;
const hidden = new Set();
const token = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const paint = (name, alpha = "") => () => token(name) + alpha;

export const repaintCharts = () => Object.values(Chart.instances).forEach((chart) => chart.update("none"));

// Points from values at a regular step. The last is repeated, so that its step has a width.
export function regular(start, step, values) {
  return [...values, values.at(-1)].map((y, index) => ({ x: start + index * step, y }));
}

export function line(label, colour, data, { dashed, filled, stepped = true, ...rest } = {}) {
  return {
    label, colour, data, stepped, dashed, borderColor: paint(colour), backgroundColor: paint(colour, "26"), fill: filled ? "origin" : false,
    borderWidth: 1.75, borderDash: dashed ? [5, 4] : [], pointRadius: 0, pointHitRadius: 0, pointHoverRadius: 3, ...rest,
  };
}

export function band(label, colour, low, high) {
  const edge = { ...line(label, colour, low), borderWidth: 0, pointHoverRadius: 0, shaded: true };
  return [edge, { ...edge, data: high, fill: "-1" }];
}

// Every series' value at the pointer's time, though their steps differ.
Chart.Interaction.modes.atTime = (chart, event) => chart.getSortedVisibleDatasetMetas().flatMap(({ data, index: datasetIndex }) => {
  const index = data.findLastIndex((point) => point.x <= event.x);
  return index >= 0 && index < data.length - 1 && !data[index].skip ? [{ element: data[index], datasetIndex, index }] : [];
});
Chart.Tooltip.positioners.pointer = (items, position) => items.length > 0 && position;

const nowLine = (time) => ({
  id: "now",
  afterDatasetsDraw({ ctx, chartArea, scales }) {
    ctx.fillStyle = token("ink");
    const x = scales.x.getPixelForValue(time);
    if (x >= chartArea.left && x <= chartArea.right) ctx.fillRect(x - 0.5, chartArea.top, 1, chartArea.height);
  },
});

function timeAxis({ from, to, zone }) {
  function ticks(axis) {
    const room = (to - from) / Math.max(axis.chart.width / 90, 3);
    const every = [5, 15, 30, 60, 120, 180, 360, 720, 1440].find((minutes) => minutes * MINUTE >= room) ?? 1440;
    const grain = Math.min(every, 15) * MINUTE;
    axis.ticks = [];
    for (let value = Math.ceil(from / grain) * grain; value <= to; value += grain) {
      const [hours, minutes] = clock(value, zone).split(":").map(Number);
      if ((hours * 60 + minutes) % every === 0) axis.ticks.push({ value });
    }
  }
  const label = (value) => (clock(value, zone) === "00:00" && to - from > 12 * HOUR ? weekday(value, zone) : clock(value, zone));
  return {
    type: "linear", min: from, max: to, afterBuildTicks: ticks, grid: { color: paint("grid") }, border: { display: false },
    ticks: { callback: label, color: paint("soft"), maxRotation: 0, autoSkip: false },
    afterFit: (axis) => { axis.paddingLeft = axis.paddingRight = 0; },
  };
}

function valueAxis(unit, size, extra) {
  return {
    beginAtZero: true, title: { display: true, text: unit, color: paint("soft") }, border: { display: false },
    grid: { color: ({ tick }) => token(tick?.value === 0 ? "soft" : "grid") }, ticks: { color: paint("soft"), maxTicksLimit: size === "short" ? 5 : 8, autoSkip: false },
    afterFit: (axis) => { axis.width = AXIS_WIDTH; }, ...extra,
  };
}

function legend(title, datasets, chartOf) {
  const named = [...new Map(datasets.map((set) => [set.label, set])).values()];
  return h("div.legend", named.map(({ label, colour, dashed, shaded }) => {
    const key = `${title}: ${label}`;
    const toggle = ({ currentTarget }) => {
      if (!hidden.delete(key)) hidden.add(key);
      currentTarget.ariaPressed = String(!hidden.has(key));
      datasets.forEach((set, index) => set.label === label && chartOf().setDatasetVisibility(index, !hidden.has(key)));
      chartOf().update("none");
    };
    const mark = h(`i.${dashed ? "dashed" : shaded ? "shaded" : ""}`, { style: { "--hue": `var(--${colour})` } });
    return h("button", { type: "button", "aria-pressed": String(!hidden.has(key)), onclick: toggle }, mark, label);
  }));
}

function draw(title, size, config) {
  const canvas = h("canvas", { role: "img", "aria-label": title });
  config.data.datasets.forEach((set) => { set.hidden = hidden.has(`${title}: ${set.label}`); });
  config.options = { animation: false, maintainAspectRatio: false, layout: { autoPadding: false, padding: { right: 18, top: 6 } }, ...config.options };
  config.options.plugins.legend = { display: false };
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  requestAnimationFrame(() => {
    Object.values(Chart.instances).filter((old) => !old.canvas.isConnected).forEach((old) => old.destroy());
    if (canvas.isConnected) new Chart(canvas, config);
  });
  return h("figure", legend(title, config.data.datasets, () => Chart.getChart(canvas)), h(`div.plot.${size}`, canvas));
}

// `span` has from, to, and optionally zone and now.
export function timeChart(title, unit, span, datasets, { size = "", digits = 1, axis = {} } = {}) {
  function label({ dataset, datasetIndex, dataIndex, parsed }) {
    const low = dataset.shaded ? `${number(datasets[datasetIndex - 1].data[dataIndex].y, digits)} to ` : "";
    return ` ${dataset.label}: ${low}${number(parsed.y, digits)} ${unit}`;
  }
  const tooltip = {
    position: "pointer", filter: ({ dataset }) => !dataset.shaded || dataset.fill,
    callbacks: {
      title: (items) => moment(Math.max(...items.map((item) => item.parsed.x), 0), span.zone), label,
      labelColor: ({ dataset }) => ({ backgroundColor: token(dataset.colour), borderColor: token(dataset.colour) }),
    },
  };
  return draw(title, size, {
    type: "line", data: { datasets }, plugins: span.now ? [nowLine(span.now)] : [],
    options: { parsing: false, interaction: { mode: "atTime" }, scales: { x: timeAxis(span), y: valueAxis(unit, size, axis) }, plugins: { tooltip } },
  });
}

// Each lane has a label, a colour, and spans with a start, an end and a text.
export function laneChart(title, span, lanes) {
  const datasets = lanes.map(({ label, colour, spans }) => ({
    label, colour, backgroundColor: paint(colour), borderRadius: 2, borderSkipped: false, minBarLength: 2, grouped: false, barPercentage: 1,
    data: spans.map(({ start, end, text }) => ({ x: [start, end], y: label, text })),
  }));
  const y = { type: "category", labels: lanes.map((lane) => lane.label), grid: { display: false }, border: { display: false }, ticks: { color: paint("soft"), padding: 0, autoSkip: false } };
  const callbacks = { title: ([{ raw }]) => `${moment(raw.x[0], span.zone)} to ${clock(raw.x[1], span.zone)}`, label: ({ raw }) => ` ${raw.text}` };
  return draw(title, "strip", {
    type: "bar", data: { datasets }, plugins: [nowLine(span.now)],
    options: { indexAxis: "y", scales: { x: timeAxis(span), y: { ...y, afterFit: (axis) => { axis.width = AXIS_WIDTH; } } }, plugins: { tooltip: { callbacks } } },
  });
}

// Gains are in one colour, and losses in another.
export function barChart(title, unit, labels, values) {
  const datasets = [{ label: title, colour: "battery", data: values, backgroundColor: ({ raw }) => token(raw < 0 ? "bad" : "battery"), borderRadius: 3, maxBarThickness: 36 }];
  const x = { grid: { display: false }, border: { display: false }, ticks: { color: paint("soft"), maxRotation: 0, autoSkipPadding: 16 } };
  const tooltip = { callbacks: { label: ({ raw }) => ` ${number(raw, 2)} ${unit}` } };
  return draw(title, "short", { type: "bar", data: { labels, datasets }, options: { scales: { x, y: valueAxis(unit, "short") }, plugins: { tooltip } } });
}
