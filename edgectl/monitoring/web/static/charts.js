// A chart over time, drawn by uPlot, with a legend that reads out the values under the pointer.

import { element, local, number } from "./format.js";

const FONT = "11px system-ui, sans-serif";

function colour(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  return hex + Math.round(opacity * 255).toString(16).padStart(2, "0");
}

// Lays series of slots, each {start, end, values}, on one time axis. A hole stays a hole.
// Each slot also gets a point just before its end, since a line stops at its last point.
export function steps(series) {
  const edges = series.flatMap(({ start, end }) => [...start, ...end, ...end.map((time) => time - 0.001)]);
  const times = [...new Set(edges)].sort((a, b) => a - b);
  const columns = series.map(({ start, end, values }) => {
    let index = 0;
    return times.map((time) => {
      while (index < end.length && end[index] <= time) index += 1;
      return start[index] <= time ? values[index] : null;
    });
  });
  return [times, ...columns];
}

// Values read at the starts of slots. The line breaks where a slot is missing.
export function points({ start, end }, ...columns) {
  const holeAfter = start.map((_, slot) => start[slot + 1] > end[slot]);
  const spread = (values, filler) =>
    values.flatMap((value, slot) => (holeAfter[slot] ? [value, filler(slot)] : [value]));
  return [spread(start, (slot) => end[slot]), ...columns.map((values) => spread(values, () => null))];
}

function timeLabels(_, moments, __, ___, step) {
  return moments.map((moment) => {
    const clock = local.time(moment, step < 60 ? "seconds" : "clock");
    return clock === "00:00" ? local.time(moment, "day") : clock;
  });
}

function valueLabels(_, values, __, ___, step) {
  const digits = [0, 1, 2].find((count) => Number.isInteger(step * 10 ** count)) ?? 3;
  return values.map((value) => number(value, digits));
}

export class Chart {
  // A line is {label, colour, digits} and any of: stepped, dashed, filled, edge.
  // The two lines marked `edge`, upper first, enclose a band.
  constructor(parent, { height, lines, group, axisWidth = 50, fromZero = false }) {
    Object.assign(this, { parent, height, lines, fromZero });
    this.readouts = lines.map(() => element("b"));
    this.moment = element("b");
    parent.replaceChildren(element("div", "legend", ...this.#keys(), this.moment));
    this.plot = new uPlot(this.#options(group, axisWidth), [[], ...lines.map(() => [])], parent);
    this.observer = new ResizeObserver(() => this.#fit());
    this.observer.observe(parent);
  }

  draw(data, span, now) {
    Object.assign(this, { span, now });
    this.keys.forEach((key, index) => {
      key.hidden = !this.lines[index].label || data[index + 1].every((value) => value == null);
    });
    this.plot.setData(data);
  }

  destroy() {
    this.observer.disconnect();
    this.plot.destroy();
  }

  #fit() {
    const width = this.parent.clientWidth;
    if (width && width !== this.plot.width) this.plot.setSize({ width, height: this.height });
  }

  #keys() {
    this.keys = this.lines.map((line, index) => {
      const mark = element("i", line.edge ? "band" : line.dashed ? "dashed" : "");
      mark.style.color = `var(--${line.colour})`;
      return element("span", "", mark, line.label ?? "", this.readouts[index]);
    });
    return this.keys;
  }

  #options(group, axisWidth) {
    const axis = { font: FONT, stroke: () => colour("faint"), ticks: { show: false }, gap: 4 };
    const grid = { stroke: () => colour("rule"), width: 1 };
    const edges = this.lines.flatMap((line, index) => (line.edge ? [index + 1] : []));
    const bandColour = () => colour(this.lines[edges[0] - 1].colour, 0.09);
    return {
      width: this.parent.clientWidth || 300,
      height: this.height,
      padding: [8, 12, 0, 0],
      tzDate: (moment) => uPlot.tzDate(new Date(moment * 1000), local.zone),
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false }, sync: group && { key: group } },
      scales: {
        x: { range: () => this.span ?? [0, 1] },
        y: { range: (_, low, high) => this.#range(low, high) },
      },
      axes: [
        { ...axis, size: 24, space: 52, grid: { show: false }, values: timeLabels },
        { ...axis, size: axisWidth, space: 26, grid, values: valueLabels },
      ],
      series: [{}, ...this.lines.map(seriesOptions)],
      bands: edges.length ? [{ series: edges, fill: bandColour }] : [],
      hooks: { drawClear: [(plot) => this.#shadeFuture(plot)], setCursor: [(plot) => this.#read(plot)] },
    };
  }

  #range(low, high) {
    if (low == null) return [0, 1];
    const bottom = this.fromZero ? Math.min(low, 0) : low;
    const margin = (high - bottom) * 0.08 || 1;
    return [this.fromZero && bottom === 0 ? 0 : bottom - margin, high + margin];
  }

  #shadeFuture(plot) {
    if (this.now == null || this.now >= this.span[1]) return;
    const { ctx, bbox } = plot;
    const left = Math.round(plot.valToPos(this.now, "x", true));
    ctx.save();
    ctx.fillStyle = colour("faint", 0.06);
    ctx.fillRect(left, bbox.top, bbox.left + bbox.width - left, bbox.height);
    ctx.fillStyle = colour("faint");
    ctx.fillRect(left, bbox.top, uPlot.pxRatio, bbox.height);
    ctx.restore();
  }

  #read(plot) {
    let index = plot.cursor.idx;
    if (index != null && this.lines[0].stepped) {
      const pointed = plot.posToVal(plot.cursor.left, "x");
      index = plot.data[0].findLastIndex((time) => time <= pointed);
    }
    const moment = plot.data[0][index];
    this.moment.textContent = moment == null ? "" : local.time(moment, "near");
    this.lines.forEach((line, row) => {
      const value = plot.data[row + 1][index];
      this.readouts[row].textContent = value == null || line.edge ? "" : number(value, line.digits);
    });
  }
}

function seriesOptions(line) {
  return {
    stroke: () => colour(line.colour, line.edge ? 0.35 : 1),
    fill: line.filled ? () => colour(line.colour, 0.1) : undefined,
    width: line.edge || line.colour === "baseline" ? 1 : 1.75,
    dash: line.dashed ? [4 * uPlot.pxRatio, 3 * uPlot.pxRatio] : undefined,
    paths: line.stepped ? uPlot.paths.stepped({ align: 1, alignGaps: 1 }) : undefined,
    points: { show: false },
  };
}
