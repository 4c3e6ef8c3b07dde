/** Upsetting a plant on purpose: a kick to its state, and faults. */

import { changeDetector, fill, h } from "../dom.js";
import { errorLine, placeErrors } from "../forms/errors.js";
import { field } from "../forms/fields.js";
import { readNumber } from "../forms/inputs.js";
import { resolve, same } from "../forms/schema.js";
import { submitForm } from "../forms/submit.js";
import { action, messageOf, panel } from "../widgets.js";

/** @import { Schema } from "../types.js" */
/** @import { Plant } from "./plant.js" */

/** @param {Plant} plant */
export function perturbPanel(plant) {
  const { variables } = plant.status;
  if (!variables.length) return null;
  const variable = h(
    "select",
    { "aria-label": "Variable to kick" },
    ...variables.map((name) => h("option", {}, name)),
  );
  const amount = h("input", { type: "text", value: "0.1", "aria-label": "Amount to add" });
  const error = errorLine(amount);
  const form = submitForm(
    "inline-form",
    {
      read: () => amount.value,
      send: (text) => plant.command("POST", "/perturb", { [variable.value]: readNumber(text) }),
      refused: (refusal) => error.complain(messageOf(refusal)),
    },
    variable,
    amount,
    h("button", {}, "Kick"),
    error.element,
  );
  return panel("Perturb", [], form);
}

/** @param {Plant} plant @param {Schema} api */
export function faultsPanel(plant, api) {
  /** @type {Record<string, Schema>} */
  const kinds = api.components.schemas.Faults.properties;
  const select = h(
    "select",
    { "aria-label": "Fault" },
    ...Object.keys(kinds).map((name) => h("option", {}, name)),
  );
  const body = h("div");
  const active = h("div");
  const error = errorLine();
  const changed = changeDetector();
  const build = () => {
    const name = select.value;
    const place = {
      root: api,
      name,
      required: true,
      suggestions: { [name]: /array|object/.test(kinds[name].type) ? plant.numbers() : [] },
    };
    const made = field({ ...resolve(kinds[name], api), nullable: false }, undefined, place);
    fill(body, made.element);
    return made;
  };
  let input = build();
  select.addEventListener("change", () => (input = build()));
  const form = submitForm(
    "stack fault-form",
    {
      read: () => ({ [select.value]: input.read() }),
      send: (faults) => plant.command("PATCH", "/faults", faults),
      refused: (refusal) =>
        placeErrors(refusal, { ...error, child: (name) => (name === select.value ? input : undefined) }),
    },
    body,
    error.element,
    h("button", {}, "Switch on"),
  );

  function update() {
    const on = Object.entries(plant.status.faults).filter(
      ([name, value]) => !same(value, kinds[name]?.default ?? null),
    );
    if (!changed(on)) return;
    const rows = on.map(([name, value]) => {
      const off = () =>
        plant.command("PATCH", "/faults", { [name]: kinds[name].default ?? null }).then(() => select.focus());
      const words = h(
        "p",
        {},
        h("strong", {}, name),
        ` ${JSON.stringify(value)
          .replace(/["{}[\]]/g, "")
          .replace(/[:,]/g, "$& ")}`,
      );
      const button = action("Off", off, { class: "small", "aria-label": `Switch ${name} off` });
      return h("div", { class: "banner row warn fault" }, words, button);
    });
    fill(active, ...rows);
  }
  return { element: panel("Faults", [select], active, form), update };
}
