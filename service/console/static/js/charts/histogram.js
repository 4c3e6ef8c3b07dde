/** A histogram of durations, an octave a bar. */

import { fill, h, setText } from "../dom.js";
import { count, seconds } from "../format.js";

const FEWEST_BARS = 12;

/** @param {string} title @param {string} meaning @param {string} nothing What to say while it is empty. */
export function histogram(title, meaning, nothing) {
  const summary = h("p", { class: "help figure" });
  const bars = h("div", { class: "bars", role: "img", "aria-label": `Histogram of ${title.toLowerCase()}` });
  const ticks = h("div", { class: "ticks" });

  /** @param {import("../types.js").Histogram} timings */
  function update({ edges_s, counts, median_s, p99_s }) {
    if (median_s === null || p99_s === null) return setText(summary, nothing);
    setText(summary, `median ${seconds(median_s)} · 99% ${seconds(p99_s)}`);
    const first = Math.max(1, counts.findIndex(Boolean) - 2);
    const last = Math.min(
      counts.length - 1,
      Math.max(counts.findLastIndex(Boolean) + 1, first + FEWEST_BARS - 1),
    );
    const most = Math.max(...counts);
    const shown = counts.slice(first, last + 1).map((each, index) => {
      const bar = h("span", { title: `${count(each)} above ${seconds(edges_s[first + index - 1])}` });
      // A single slow block must stay visible beside a million quick ones.
      bar.style.height = each ? `${Math.max(4, (100 * each) / most)}%` : "0";
      return bar;
    });
    fill(bars, ...shown);
    const ends = [edges_s[first - 1], edges_s[Math.min(last, edges_s.length - 1)]];
    fill(ticks, ...ends.map((edge) => h("span", {}, seconds(Number(edge.toPrecision(2))))));
  }
  return {
    element: h("div", { class: "histogram" }, h("h3", { title: meaning }, title), summary, bars, ticks),
    update,
  };
}
