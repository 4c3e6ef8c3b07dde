/** The fields that hold one value. An empty one stands for its default. */

import { h, newId } from "../dom.js";
import { prose } from "../widgets.js";
import { errorLine } from "./errors.js";
import { rangeOf, resolve } from "./schema.js";

/** @import { Schema } from "../types.js" */
/** @import { Field } from "./errors.js" */
/** @import { Place } from "./fields.js" */

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** Throws what is wrong with the text. @param {string} text @param {Schema} [schema] */
export function readNumber(text, schema = {}) {
  const value = Number(text);
  if (!DECIMAL.test(text.trim()) || !Number.isFinite(value))
    throw new Error("Give a number, such as 0.5 or 2e-3.");
  if (schema.type === "integer" && !Number.isSafeInteger(value)) {
    throw new Error(Number.isInteger(value) ? "Give at most 15 digits." : "Give a whole number.");
  }
  const low = value < schema.minimum || value <= schema.exclusiveMinimum;
  if (low || value > schema.maximum || value >= schema.exclusiveMaximum) {
    throw new Error(`This is out of range (${rangeOf(schema)}).`);
  }
  return value;
}

/** @param {string} text @param {Schema} schema @param {Schema} root @returns {unknown} */
function readText(text, schema, root) {
  if (text === "null" && schema.nullable) return null;
  if (schema.type === "number" || schema.type === "integer") return readNumber(text, schema);
  if (schema.type === "string") return text;
  if (schema.type === "array" && !text.startsWith("[")) {
    const item = resolve(schema.items ?? {}, root);
    return text.split(schema.separator ?? ",").map((each) => readText(each.trim(), item, root));
  }
  try {
    return JSON.parse(text);
  } catch {
    if (/^[[{]/.test(text)) throw new Error("This is not valid JSON. Write a list as [1, 2].");
    return DECIMAL.test(text) ? Number(text) : text;
  }
}

/** @param {unknown} value */
function asText(value) {
  return value === undefined ? "" : typeof value === "string" ? value : JSON.stringify(value);
}

/** @param {HTMLInputElement} input @param {string[]} values */
export function suggest(input, values) {
  if (!values.length) return null;
  const id = newId();
  input.setAttribute("list", id);
  return h("datalist", { id }, ...values.slice(0, 200).map((value) => h("option", { value })));
}

/** @param {Schema} schema @param {Place} place @param {HTMLElement} input @param {Node | null} [extra] */
function labelled(schema, place, input, extra) {
  const { element: error, complain } = errorLine(input);
  const help = h("p", { class: "help", id: newId() }, ...prose(schema.description));
  input.id = newId();
  error.id = newId();
  input.setAttribute("aria-describedby", `${error.id} ${help.id}`);
  input.setAttribute("name", place.name);
  const label = h(
    "label",
    { for: input.id },
    place.name,
    schema.unit && h("span", { class: "unit" }, ` ${schema.unit}`),
    h("span", { class: "range" }, ` ${rangeOf(schema)}`),
  );
  return { element: h("div", { class: "field" }, label, input, extra, error, help), complain };
}

/** @param {Schema} schema @param {unknown} value @param {Place} place @returns {Field} */
export function textField(schema, value, place) {
  const fallback = schema.default == null || schema.default.length === 0 ? "" : asText(schema.default);
  const placeholder = place.required
    ? "required"
    : fallback || (schema.type === "array" ? ["a", "b", "…"].join(`${schema.separator ?? ","} `) : "");
  const input = h("input", { type: "text", placeholder, autocomplete: "off", spellcheck: "false" });
  input.value = asText(value);
  const { element, complain } = labelled(
    schema,
    place,
    input,
    suggest(input, place.suggestions[place.name] ?? []),
  );
  const read = () => {
    const text = input.value.trim();
    try {
      if (!text && place.required) throw new Error("This is required.");
      return text ? readText(text, schema, place.root) : undefined;
    } catch (error) {
      return complain(/** @type {Error} */ (error).message);
    }
  };
  input.addEventListener("change", read);
  return { element, complain, read };
}

/** @param {Schema} schema @param {unknown} value @param {Place} place @returns {Field} */
export function choiceField(schema, value, place) {
  /** @type {unknown[]} */
  const listed = schema.enum ?? ("const" in schema ? [schema.const] : [false, true]);
  const choices =
    schema.nullable || (schema.default === undefined && !place.required) ? [null, ...listed] : listed;
  const fallback = schema.default ?? null;
  /** @param {unknown} choice */
  const word = (choice) =>
    choice === null ? "–" : choice === true ? "yes" : choice === false ? "no" : String(choice);
  const chosen = value === undefined ? fallback : value;
  const select = h(
    "select",
    {},
    ...choices.map((each) => h("option", { selected: each === chosen }, word(each))),
  );
  const read = () => (choices[select.selectedIndex] === fallback ? undefined : choices[select.selectedIndex]);
  return { ...labelled(schema, place, select), read };
}
