/** A slider and a box for each parameter that can be set by hand. */

import { h, newId, setText } from "../dom.js";
import { number } from "../format.js";
import { errorLine } from "../forms/errors.js";
import { readNumber } from "../forms/inputs.js";
import { messageOf, panel } from "../widgets.js";

/** @import { Tunable } from "../types.js" */
/** @import { Plant } from "./plant.js" */

const SHOWN = 4;
const NOTCHES = 200;
const BETWEEN_SENDS_MS = 60;
/** For this long after a hand has moved it, a slider ignores values that may be older. */
const HELD_MS = 600;

/** The parameter's own range if that is near the value in size, else a round stretch about the value. @param {Tunable} tunable @param {number} value */
function travel({ min, max, unit }, value) {
  const reach = value ? 10 ** Math.ceil(Math.log10(Math.abs(value) * 0.8)) : unit === "mW/mm²" ? 10 : 1;
  if (min !== null && max !== null && max - min <= 20 * reach) return [min, max];
  const centre = Math.round(value / reach) * reach;
  return [Math.max(min ?? -Infinity, centre - reach), Math.min(max ?? Infinity, centre + reach)];
}

/** @param {Plant} plant @param {string} name */
function slider(plant, name) {
  const tunable = plant.status.tunable[name];
  const id = newId();
  const note = h("span");
  const box = h("input", { type: "text", id, autocomplete: "off" });
  const knob = h("input", { type: "range", min: 0, max: NOTCHES, "aria-label": `${name} slider` });
  const error = errorLine(box);
  let [low, high] = travel(tunable, plant.status.params[name]);
  let [heldUntil, sending, typing] = [0, false, false];
  /** @type {number | null} */
  let unsent = null;

  /** Sends one value at a time, always the newest. @param {number} value */
  async function send(value) {
    [unsent, heldUntil, plant.touched] = [value, performance.now() + HELD_MS, name];
    if (sending) return;
    sending = true;
    while (unsent !== null) {
      const values = { [name]: unsent };
      unsent = null;
      await plant.command("PATCH", "/params", values).then(
        () => error.complain(""),
        (refusal) => error.complain(messageOf(refusal)),
      );
      await new Promise((resolve) => setTimeout(resolve, BETWEEN_SENDS_MS));
    }
    sending = false;
  }

  knob.addEventListener("input", () => {
    const notch = (high - low) / NOTCHES;
    const rounded = Number(
      (low + knob.valueAsNumber * notch).toFixed(
        Math.min(100, Math.max(0, 2 - Math.floor(Math.log10(notch)))),
      ),
    );
    const value = Math.min(Math.max(rounded, low), high);
    knob.ariaValueText = box.value = number(value, 6);
    typing = false;
    send(value);
  });
  box.addEventListener("input", () => (typing = true));
  box.addEventListener("change", () => {
    try {
      const value = readNumber(box.value);
      typing = false;
      [low, high] = travel(tunable, value);
      send(value);
    } catch (refusal) {
      error.complain(messageOf(refusal));
    }
  });

  function update() {
    const writer = plant.writer(name);
    knob.disabled = box.disabled = Boolean(writer) || plant.status.emergency_stop;
    setText(note, writer ? `by ${writer.id}` : tunable.unit);
    if (sending || performance.now() < heldUntil) return;
    const value = plant.status.params[name];
    if (value < low || value > high) [low, high] = travel(tunable, value);
    knob.valueAsNumber = Math.round((NOTCHES * (value - low)) / (high - low || 1));
    knob.ariaValueText = number(value, 6);
    knob.title = `${number(low)} to ${number(high)}`;
    if (!typing && box.value !== knob.ariaValueText) box.value = knob.ariaValueText;
  }
  const label = h("label", { for: id, title: tunable.description }, name, " ", note);
  return { element: h("div", { class: "slider" }, label, box, knob, error.element), update };
}

/** @param {Plant} plant @param {string | undefined} featured The parameter to put first. */
export function slidersPanel(plant, featured) {
  const { main_parameter, controllers } = plant.status;
  const known = plant.numbers();
  const strengths = known.filter((name) => /\.(level|amplitude)$/.test(name));
  const free = known.filter((name) => !plant.writer(name));
  const order = [
    featured,
    ...controllers.flatMap(({ writes }) => (featured ? [] : writes.slice(0, 1))),
    main_parameter,
    ...strengths,
    ...free,
    ...known,
  ];
  const names = [...new Set(order)].flatMap((name) => (name && known.includes(name) ? name : []));
  const sliders = names.map((name) => slider(plant, name));
  const elements = sliders.map(({ element }) => element);
  const rest = elements.splice(names.length > SHOWN + 1 ? SHOWN : Infinity);
  const more =
    rest.length > 0 && h("details", { class: "more" }, h("summary", {}, `${rest.length} more`), ...rest);
  const none = !names.length && h("p", { class: "empty" }, "This plant has nothing to set.");
  return {
    element: panel("Parameters", [], ...elements, more, none),
    update: () => sliders.forEach(({ update }) => update()),
  };
}
