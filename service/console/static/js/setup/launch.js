/** Starts a set-up, and opens its plant. */

import { plantPath, request } from "../api.js";

/** @import { Setup } from "../types.js" */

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
  const { id } = await request("POST", "v1/plants", { ...waiting, ...spec });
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
