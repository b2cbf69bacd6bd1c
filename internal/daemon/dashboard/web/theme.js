// The choice of light or dark, which by default is the system's.
import { h, redraw } from "./dom.js";
import { recall, remember } from "./storage.js";

const root = document.documentElement.dataset;
root.theme = recall("theme") ?? "system";

function choose({ target }) {
  remember("theme", (root.theme = target.value));
  redraw();
}

export const themeChoice = () =>
  h("select", { id: "theme", "aria-label": "Theme", value: root.theme, onchange: choose },
    Object.entries({ system: "System theme", light: "Light", dark: "Dark" }).map(([value, name]) => h("option", { value }, name)));
