/** The dialog that picks which channels to draw. */

import { fill, h } from "../dom.js";
import { count } from "../format.js";
import { errorLine } from "../forms/errors.js";
import { openDialog } from "../widgets.js";

const MOST_DRAWN = 8;
const MOST_LISTED = 60;

/** The sensor's channels, and the true ones behind them. @param {import("../types.js").Status} status */
export function channelNames({ channels, truth_channels }) {
  const truth = truth_channels.filter((name) => !name.startsWith("light."));
  return [...channels, ...truth.map((name) => `true.${name}`)];
}

/** @param {string[]} names @param {string[]} shown @param {(chosen: string[]) => void} choose */
export function openChannelDialog(names, shown, choose) {
  const chosen = new Set(shown);
  const list = h("div", { class: "fields ticks-list" });
  const more = h("p", { class: "help" });
  const error = errorLine();
  const search = h("input", {
    type: "text",
    placeholder: "Find a channel",
    "aria-label": "Find a channel",
    autofocus: true,
  });
  const show = () => {
    const found = [...new Set([...chosen, ...names.filter((name) => name.includes(search.value.trim()))])];
    const ticks = found.slice(0, MOST_LISTED).map((name) => {
      const toggle = () => chosen.delete(name) || chosen.add(name);
      return h(
        "label",
        { class: "check" },
        h("input", { type: "checkbox", checked: chosen.has(name), onchange: toggle }),
        name,
      );
    });
    fill(list, ...ticks);
    fill(
      more,
      found.length > MOST_LISTED && `And ${count(found.length - MOST_LISTED)} more. Type to narrow the list.`,
    );
  };
  search.addEventListener("input", show);
  show();
  const note = h("p", { class: "help" }, "true.NAME is the plant's own value, before the sensor.");
  const foot = h("div", { class: "row" }, note, h("button", { class: "primary push" }, "Show"));
  const form = h("form", { class: "stack" }, search, list, more, error.element, foot);
  const dialog = openDialog("Channels", form);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (!chosen.size || chosen.size > MOST_DRAWN) return error.complain(`Tick 1 to ${MOST_DRAWN} channels.`);
    dialog.close();
    choose([...chosen]);
  });
}
