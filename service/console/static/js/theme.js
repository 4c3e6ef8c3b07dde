/** Light or dark, and the theme's colours for what is drawn on a canvas. */

const KEY = "optoloop.theme";
const system = matchMedia("(prefers-color-scheme: dark)");
/** @type {Map<string, string>} */
const colours = new Map();

/** Fires "change". */
export const theme = new EventTarget();

/** @param {string} name A variable of base.css, without its dashes. */
export function colour(name) {
  let value = colours.get(name);
  if (value === undefined) {
    value = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
    colours.set(name, value);
  }
  return value;
}

/** @param {HTMLSelectElement} select */
export function installTheme(select) {
  const apply = () => {
    const dark = select.value === "auto" ? system.matches : select.value === "dark";
    document.documentElement.dataset.theme = dark ? "dark" : "light";
    colours.clear();
    theme.dispatchEvent(new Event("change"));
  };
  select.value = localStorage.getItem(KEY) ?? "auto";
  select.addEventListener("change", () => {
    localStorage.setItem(KEY, select.value);
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
