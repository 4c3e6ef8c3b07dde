/** The access token, which is kept for this tab only. */

import { h } from "./dom.js";
import { openDialog } from "./widgets.js";

const KEY = "optoloop.token";

/** @type {Promise<boolean> | null} */
let asking = null;

export function token() {
  return sessionStorage.getItem(KEY) ?? "";
}

/** Resolves to whether one was given. Requests that are refused together share one prompt. @param {string} why */
export function askForToken(why) {
  asking ??= new Promise((resolve) => {
    // A header cannot carry anything else.
    const printable = { pattern: "[ -~]+", title: "Letters, digits and punctuation in ASCII" };
    const input = h("input", {
      type: "password",
      id: "token",
      required: true,
      autofocus: true,
      ...printable,
    });
    const field = h(
      "div",
      { class: "field" },
      h("label", { for: "token" }, "Token"),
      input,
      h("p", { class: "help" }, "The value of OPTOLOOP_TOKEN where the service was started."),
    );
    const submit = h("div", { class: "row" }, h("button", { class: "primary push" }, "Unlock"));
    const form = h("form", { class: "stack" }, h("p", { role: "alert" }, why), field, submit);
    const dialog = openDialog("Token needed", form, "token");
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      sessionStorage.setItem(KEY, input.value.trim());
      dialog.close("given");
    });
    dialog.addEventListener("close", () => {
      asking = null;
      resolve(dialog.returnValue === "given");
    });
  });
  return asking;
}
