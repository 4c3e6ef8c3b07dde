/** Starts a set-up, and opens its plant. */

import { plantPath, request } from "../api.js";
import * as catalogue from "../catalogue.js";

/** @import { Json, Setup } from "../types.js" */

let lastStarted = { id: "", params: {} };

/**
 * The parameters' values at sample 0, as far as they are known: a spec leaves out the model's defaults.
 * @param {string} id @param {Json} spec @returns {Json}
 */
export function startingValues(id, { params, stimuli }) {
  const fields = Object.entries(stimuli).flatMap(([name, each]) =>
    Object.entries(each).map(([key, value]) => [`${name}.${key}`, value]),
  );
  return { ...params, ...Object.fromEntries(fields), ...(lastStarted.id === id && lastStarted.params) };
}

/** The refusal of one of a set-up's controllers. */
export class ControllerRefused extends Error {
  /** @param {number} index @param {string} detail */
  constructor(index, detail) {
    super(detail);
    this.index = index;
  }
}

/** A plant whose controller is refused is taken away again. @param {Setup} setup */
export async function launch({ spec, controllers }) {
  const waiting = controllers.length ? { wait_for: controllers.length } : {};
  // The live view needs this, and the service should not be working it out while the run begins.
  await catalogue.openapi();
  const { id, params } = await request("POST", "v1/plants", { ...waiting, ...spec });
  lastStarted = { id, params };
  for (const [index, controller] of controllers.entries()) {
    try {
      await request("POST", `${plantPath(id)}/controllers`, controller);
    } catch (error) {
      await request("DELETE", plantPath(id)).catch(() => {});
      throw new ControllerRefused(index, /** @type {Error} */ (error).message);
    }
  }
  location.hash = `#/plants/${id}`;
}
