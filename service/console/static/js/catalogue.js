/** What the service offers. It is fetched once, and again after a restart, which may bring new plug-ins. */

import { get } from "./api.js";
import { link } from "./link.js";

/** @import { Entry, Experiment, Schema } from "./types.js" */

/** @type {Map<string, Promise<any>>} */
const fetched = new Map();
link.addEventListener("change", () => link.online || fetched.clear());

/** @param {string} path */
function once(path) {
  const known = fetched.get(path) ?? get(path);
  fetched.set(path, known);
  known.catch(() => fetched.delete(path));
  return known;
}

/** @returns {Promise<Entry[]>} */
export const models = () => once("v1/models");
/** @returns {Promise<Entry[]>} */
export const controllers = () => once("v1/controllers");
/** @returns {Promise<Experiment[]>} */
export const experiments = () => once("v1/experiments");
/** @returns {Promise<Schema>} */
export const openapi = () => once("openapi.json");
