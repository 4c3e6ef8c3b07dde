/** A form that checks its fields, sends them, and shows a refusal in place. */

import { h } from "../dom.js";
import { whileBusy } from "../widgets.js";
import { clearErrors, revealErrors } from "./errors.js";

/**
 * @template Value
 * @param {string} kind Its class.
 * @param {{read: () => Value, send: (value: Value) => Promise<unknown>, refused: (error: unknown) => void}} steps
 * @param {...import("../dom.js").Child} children
 */
export function submitForm(kind, { read, send, refused }, ...children) {
  const form = h("form", { class: kind, novalidate: true }, ...children);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    clearErrors(form);
    const value = read();
    if (revealErrors(form)) return;
    whileBusy(
      event.submitter ?? form,
      () => send(value),
      (error) => {
        refused(error);
        revealErrors(form);
      },
    );
  });
  return form;
}
