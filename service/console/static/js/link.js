/** Knows whether the service is answering, and keeps asking until it does. */

const ONLINE_EVERY_MS = 5000;
const OFFLINE_EVERY_MS = 1000;
const PATIENCE_MS = 5000;

/** Fires "change" when `online` does. */
class Link extends EventTarget {
  /** @type {boolean | null} */
  online = null;
  #timer = 0;
  /** @type {Promise<boolean> | null} */
  #probe = null;

  /** Asks now, and again at intervals. */
  check() {
    this.#probe ??= this.#ask().finally(() => (this.#probe = null));
    return this.#probe;
  }

  async #ask() {
    clearTimeout(this.#timer);
    const online = await fetch("healthz", { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) })
      .then(async (response) => response.ok && (await response.json()).status === "ok")
      .catch(() => false);
    this.#timer = setTimeout(() => this.check(), online ? ONLINE_EVERY_MS : OFFLINE_EVERY_MS);
    if (online !== this.online) {
      this.online = online;
      this.dispatchEvent(new Event("change"));
    }
    return online;
  }

  /** Resolves once the service answers. */
  async answering() {
    if (await this.check()) return;
    await new Promise((resolve) => this.addEventListener("change", resolve, { once: true }));
  }
}

export const link = new Link();
