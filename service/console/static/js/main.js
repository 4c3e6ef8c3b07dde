/** Starts the console, and shows the view that the address names. */

import { ApiError } from "./api.js";
import { fill, find, h } from "./dom.js";
import { link } from "./link.js";
import { installTheme } from "./theme.js";
import { builder } from "./views/builder.js";
import { home } from "./views/home.js";
import { recording } from "./views/recording.js";
import { recordings } from "./views/recordings.js";
import { rig } from "./views/rig.js";
import { action, blank, messageOf } from "./widgets.js";

/** @type {[RegExp, import("./types.js").View][]} */
const ROUTES = [
  [/^\/?$/, home],
  [/^\/new(?:\/([\w-]+))?$/, builder],
  [/^\/plants\/([^/]+)$/, rig],
  [/^\/recordings$/, recordings],
  [/^\/recordings\/([^/]+)$/, recording],
];

const main = find("main");
let leaving = new AbortController();

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const path = location.hash.slice(1);
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  for (const tab of document.querySelectorAll("nav a")) {
    const here = tab.getAttribute("href") === `#/${path.split("/")[1] ?? ""}`;
    tab.ariaCurrent = here ? "page" : null;
  }
  const root = h("div", {}, h("div", { class: "blank" }, h("p", {}, "Loading…")));
  const back = h("a", { class: "button", href: "#/" }, "All experiments");
  fill(main, root);
  const [pattern, view] = ROUTES.find(([each]) => each.test(path)) ?? [];
  if (!pattern || !view) return fill(root, blank("There is no such page", "Check the address.", back));
  try {
    await view(root, decodeURIComponent(pattern.exec(path)?.[1] ?? ""), signal);
    if (!signal.aborted) document.title = `${root.querySelector("h1")?.textContent ?? "Console"} · optoloop`;
  } catch (error) {
    fill(root, blank("This page could not load", messageOf(error), action("Try again", show), back));
    if (!(error instanceof ApiError)) throw error;
    if (error.code === "offline") link.addEventListener("change", () => link.online && show(), { signal });
  }
}

link.addEventListener("change", () => {
  const light = find("#link");
  light.className = `pill ${link.online ? "good" : "bad"}`;
  light.textContent = link.online ? "Connected" : "Disconnected";
  find("#offline").hidden = Boolean(link.online);
});
addEventListener("hashchange", () => {
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  show();
});
installTheme(/** @type {HTMLSelectElement} */ (find("#theme")));
link.check();
show();
