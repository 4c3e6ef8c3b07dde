/** The REST API. Addresses are relative, so that the console works behind a proxy's prefix. */

import { h } from "./dom.js";
import { link } from "./link.js";
import { askForToken, token } from "./token.js";

export class ApiError extends Error {
  /** @param {string} code @param {string} detail */
  constructor(code, detail) {
    super(detail);
    this.code = code;
  }
}

/** @param {string} id */
export const plantPath = (id) => `v1/plants/${encodeURIComponent(id)}`;
/** @param {string} id */
export const recordingPath = (id) => `v1/recordings/${encodeURIComponent(id)}`;

/** @param {Record<string, unknown>} values A list gives its name once for each item. */
export function query(values) {
  const pairs = Object.entries(values).flatMap(([name, value]) =>
    [value ?? []].flat().map((item) => [name, String(item)]),
  );
  return `?${new URLSearchParams(pairs)}`;
}

/** @param {string} method @param {string} path @param {BodyInit} [body] @returns {Promise<Response>} */
async function send(method, path, body) {
  const offered = token();
  const headers = offered ? { Authorization: `Bearer ${offered}` } : undefined;
  const response = await fetch(path, { method, body, headers, cache: "no-store" }).catch(() => {
    link.check();
    throw new ApiError("offline", "The service is not answering.");
  });
  if (response.ok) return response;
  const { code, detail } = await response
    .json()
    .catch(() => ({ code: "unknown", detail: `The service answered with status ${response.status}.` }));
  if (code === "unauthorized" || code === "read_only") {
    const refused = offered ? "The service refused that token." : "This service needs a token.";
    if (token() !== offered || (await askForToken(code === "read_only" ? detail : refused))) {
      return send(method, path, body);
    }
    throw new ApiError(code, code === "read_only" ? detail : refused);
  }
  throw new ApiError(code, detail);
}

/** A seed can have more digits than a JavaScript number holds, so a long one is kept as raw JSON. @param {string} text */
function parse(text) {
  const { rawJSON } = /** @type {any} */ (JSON);
  if (!rawJSON || !/"seed":\d{16}/.test(text)) return JSON.parse(text);
  /** @param {string} key @param {unknown} value @param {{source: string}} [context] */
  const exact = (key, value, context) =>
    key === "seed" && typeof value === "number" && !Number.isSafeInteger(value)
      ? rawJSON(context?.source)
      : value;
  return JSON.parse(text, exact);
}

/** @param {string} method @param {string} path @param {unknown} [body] JSON, or a file. @returns {Promise<any>} */
export async function request(method, path, body) {
  const response = await send(method, path, body instanceof Blob ? body : JSON.stringify(body));
  const text = await response.text();
  return text ? parse(text) : null;
}

/** @param {string} path */
export const get = (path) => request("GET", path);

/** Saves a file. A plain link could not carry the token. @param {string} path */
export async function download(path) {
  const response = await send("GET", path);
  const name =
    /filename="([^"]+)"/.exec(response.headers.get("Content-Disposition") ?? "")?.[1] ?? "recording";
  save(await response.blob(), name);
}

/** @param {Blob} content @param {string} name */
export function save(content, name) {
  const href = URL.createObjectURL(content);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
