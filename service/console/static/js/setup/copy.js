/** The dialog that offers a set-up as text to copy. */

import { get, save } from "../api.js";
import { fill, h } from "../dom.js";
import { token } from "../token.js";
import { action, openDialog } from "../widgets.js";
import { asCurl, asPython, asToml } from "./scripts.js";

/** @import { Setup } from "../types.js" */

/**
 * An experiment file must end, and names a file where the service names an upload.
 * @param {Setup} setup @param {number} samples
 */
async function forFile({ spec, controllers }, samples) {
  const local = { ...spec };
  if (spec.model !== "replay") local.stop_after ??= samples;
  else {
    /** @type {{id: string, name: string}[]} */
    const uploads = await get("v1/sources");
    const source = uploads.find(({ id }) => id === spec.params?.source)?.name;
    if (source) local.params = { ...spec.params, source };
  }
  return { spec: local, controllers };
}

/** @param {Setup} setup @param {number} samples How long the experiment file runs, if the spec has no end. */
export async function openCopyDialog(setup, samples) {
  const url = new URL(".", location.href).href.replace(/\/$/, "");
  const formats = [
    [
      "Experiment file",
      "experiment.toml",
      asToml(await forFile(setup, samples)),
      "optoloop run experiment.toml",
    ],
    ["curl", "experiment.sh", asCurl(setup, url, Boolean(token())), "sh experiment.sh"],
    ["Python", "experiment.py", asPython(setup, url), "python experiment.py"],
  ];
  let shown = 0;
  const code = h("pre", { class: "code", tabindex: 0, "aria-label": "The set-up" });
  const note = h("p", { class: "muted", role: "status" });
  /** @param {number} index */
  const show = (index) => {
    shown = index;
    tabs.forEach((tab, each) => (tab.ariaPressed = String(each === index)));
    fill(code, formats[index][2]);
    fill(note, "Run it with ", h("code", {}, formats[index][3]));
  };
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(formats[shown][2]);
      fill(note, "Copied.");
    } catch {
      // Browsers keep the clipboard from pages that come over plain HTTP from another computer.
      getSelection()?.selectAllChildren(code);
      fill(note, "The text is selected. Press Ctrl+C or ⌘C.");
    }
  };
  const tabs = formats.map(([label], index) => h("button", { onclick: () => show(index) }, label));
  const saver = action("Save", () => save(new Blob([formats[shown][2]]), formats[shown][1]), {
    class: "push",
  });
  const foot = h(
    "div",
    { class: "row" },
    note,
    saver,
    action("Copy", copy, { class: "primary", autofocus: true }),
  );
  show(0);
  openDialog(
    "Copy set-up",
    h("div", { class: "stack" }, h("div", { class: "row" }, ...tabs), code, foot),
    "wide",
  );
}
