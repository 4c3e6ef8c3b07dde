/** The latest events, newest first. A run of one kind takes one line. */

import { fill, h } from "../dom.js";
import { count } from "../format.js";
import { panel } from "../widgets.js";

/** @import { RigEvent } from "../types.js" */

const KEPT = 100;
const GRAVE = /emergency|failed|timeout|watchdog/;

export function eventsPanel() {
  const list = h("ul", { class: "events", tabindex: 0, "aria-label": "Events, newest first" });
  const none = h("p", { class: "empty" }, "Nothing has intervened.");
  /** @type {(RigEvent & {times: number})[]} */
  let rows = [];

  /** @param {RigEvent[]} events */
  function add(events) {
    for (const event of events) {
      const repeats = rows[0]?.kind === event.kind && !GRAVE.test(event.kind);
      rows = [{ ...event, times: repeats ? rows[0].times + 1 : 1 }, ...rows.slice(repeats ? 1 : 0, KEPT)];
    }
    const items = rows.map(({ sample, kind, detail, times }) => {
      const tone = GRAVE.test(kind) ? "bad" : kind === "released" ? "" : "warn";
      const label = kind.replaceAll("_", " ") + (times > 1 ? ` × ${count(times)}` : "");
      const at = h("span", { class: "muted figure", title: "Sample" }, count(sample));
      return h("li", {}, at, h("span", { class: `pill ${tone}` }, label), h("p", {}, detail));
    });
    fill(list, ...items);
    none.hidden = !(list.hidden = !rows.length);
  }

  /** @param {RigEvent[]} events */
  function replace(events) {
    rows = [];
    add(events);
  }
  replace([]);
  return { element: panel("Events", [], none, list), add, replace };
}
