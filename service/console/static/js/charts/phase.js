/** The phase plane: two channels against each other, over the last samples. */

import uPlot from "../../vendor/uplot/uPlot.esm.js";
import { h } from "../dom.js";
import { colour } from "../theme.js";
import { axis, steadyRange } from "./axes.js";

const HEIGHT = 262;
const SHADES = 4;
/** Where a step is longer than this share of the plot, the samples are dots: a map has no path between them. */
const LONGEST_STROKE = 0.12;

export class PhasePlane {
  element = h("div", { class: "plot", role: "img", "aria-label": "The phase plane" });
  /** @type {[number[], number[]]} */
  #tail = [[], []];
  #plot;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    const ranges = [steadyRange(), steadyRange()];
    /** @param {number} which @returns {uPlot.Scale} */
    const scale = (which) => ({
      time: false,
      range: (plot) => {
        const values = this.#tail[which];
        return ranges[which](plot, values.length ? Math.min(...values) : null, Math.max(...values));
      },
    });
    const options = {
      width: 260,
      height: HEIGHT,
      series: [{}, {}],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: scale(0), y: scale(1) },
      axes: [axis({ size: 22, space: 60 }), axis({ size: 52, space: 36 })],
      padding: /** @type {uPlot.Padding} */ ([6, 10, 0, 0]),
      hooks: { draw: [(/** @type {uPlot} */ plot) => this.#paint(plot)] },
    };
    this.#plot = new uPlot(options, [[], []], this.element);
    const resizing = new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width) this.#plot.setSize({ width: Math.floor(contentRect.width), height: HEIGHT });
    });
    resizing.observe(this.element);
    signal.addEventListener("abort", () => {
      resizing.disconnect();
      this.#plot.destroy();
    });
  }

  /** @param {[number[], number[]]} tail */
  draw(tail) {
    this.#tail = tail;
    // uPlot wants x in order, so it gets only the axes to draw.
    this.#plot.setData([
      [0, 1],
      [null, null],
    ]);
  }

  /** @param {uPlot} plot */
  #paint(plot) {
    const { ctx, bbox } = plot;
    const xs = this.#tail[0].map((value) => plot.valToPos(value, "x", true));
    const ys = this.#tail[1].map((value) => plot.valToPos(value, "y", true));
    if (!xs.length) return;
    const dot = 1.6 * devicePixelRatio;
    const jumps = xs.some(
      (x, at) => Math.hypot(x - xs[at - 1], ys[at] - ys[at - 1]) > LONGEST_STROKE * bbox.width,
    );
    ctx.save();
    ctx.fillStyle = ctx.strokeStyle = colour("trace-0");
    ctx.lineWidth = devicePixelRatio;
    for (let shade = 0; shade < SHADES; shade++) {
      ctx.globalAlpha = (shade + 1) / SHADES;
      ctx.beginPath();
      const last = Math.min(xs.length - 1, ((shade + 1) * xs.length) / SHADES);
      for (let at = Math.floor((shade * xs.length) / SHADES); at <= last; at++) {
        if (jumps) ctx.fillRect(xs[at] - dot / 2, ys[at] - dot / 2, dot, dot);
        else ctx.lineTo(xs[at], ys[at]);
      }
      ctx.stroke();
    }
    ctx.fillStyle = colour("parameter");
    ctx.beginPath();
    ctx.arc(xs[xs.length - 1], ys[ys.length - 1], 2 * dot, 0, 2 * Math.PI);
    ctx.fill();
    ctx.restore();
  }
}
