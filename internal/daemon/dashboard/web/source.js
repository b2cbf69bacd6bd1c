// A text area with line numbers. It is the browser's own, so undo works, and Tab leaves it.
import { h } from "./dom.js";
import { offsetOf } from "./text.js";

const lineHeight = 20; // as in editor.css

function followScroll({ target }) {
  for (const layer of target.parentNode.querySelectorAll(".layer")) layer.scrollTop = target.scrollTop;
}

export function source({ name, text }, faults, edited) {
  const lines = text.split("\n").length;
  const numbers = Array.from({ length: lines }, (_, i) => i + 1).join("\n");
  return h("div.source",
    h("div.layer.marks", { "aria-hidden": true },
      h("svg", { height: (lines + 2) * lineHeight },
        faults.map(({ line }) => line > 0 && h("rect", { y: (line - 1) * lineHeight, width: "100%", height: lineHeight })))),
    h("textarea.layer.numbers", { "aria-hidden": true, disabled: true, wrap: "off", value: numbers + "\n\n" }),
    h("textarea", {
      id: "text", value: text, wrap: "off", dir: "ltr", spellcheck: "false", autocapitalize: "off",
      "aria-label": `Text of ${name}`, "aria-describedby": "diagnostics", "aria-invalid": faults.length > 0,
      oninput: ({ target }) => edited(target.value), onscroll: followScroll,
    }));
}

export function goTo({ line, column }) {
  const area = document.getElementById("text");
  const offset = offsetOf(area.value, line, column);
  area.focus();
  area.setSelectionRange(offset, offset + 1);
  area.scrollTop = line * lineHeight - area.clientHeight / 2;
}
