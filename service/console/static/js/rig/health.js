/** How well the loop keeps time. */

import { histogram } from "../charts/histogram.js";
import { h, setText } from "../dom.js";
import { count } from "../format.js";
import { panel } from "../widgets.js";

const COUNTERS = /** @type {const} */ ([
  ["blocks", "Blocks"],
  ["missed_deadlines", "Missed deadlines"],
  ["gaps", "Gaps"],
  ["safety_events", "Safety events"],
]);

/** @param {string} [lateWords] */
export function healthPanel(lateWords = "running late") {
  const late = h("span", { class: "pill warn", hidden: true }, lateWords);
  const figures = COUNTERS.map(() => h("dd"));
  const counters = COUNTERS.map(([, label], index) => h("div", {}, h("dt", {}, label), figures[index]));
  const timings = {
    latency: histogram(
      "Controller latency",
      "From a block's leaving to a controller's answer",
      "no answers yet",
    ),
    lateness: histogram("Lateness", "From a block's deadline to its leaving", "no deadlines yet"),
    loop_time: histogram("Loop time", "Computing and handing out one block", "no blocks yet"),
  };
  /** @type {import("../types.js").Health | null} */
  let shown = null;

  /** @param {import("../types.js").Health | null} health */
  function update(health) {
    if (!health || health === shown) return;
    shown = health;
    late.hidden = !health.late;
    COUNTERS.forEach(([key], index) => {
      setText(figures[index], count(health[key]));
      figures[index].className = key !== "blocks" && health[key] ? "warn" : "";
    });
    for (const key of /** @type {const} */ (["latency", "lateness", "loop_time"]))
      timings[key].update(health[key]);
  }
  const charts = h("div", { class: "histograms" }, ...Object.values(timings).map(({ element }) => element));
  return {
    element: panel("Loop health", [late], h("dl", { class: "counters" }, ...counters), charts),
    update,
  };
}
