// The editor of one policy file.
import { callJSON } from "./api.js";
import { Checker } from "./checker.js";
import { focus, h, redraw } from "./dom.js";
import { routeOf } from "./drafts.js";
import { badge } from "./parts.js";
import { Preview } from "./preview.js";
import { source } from "./source.js";
import { firstInvisible, visible } from "./text.js";
import { diagnostics } from "./diagnostics.js";

export class Editor {
  #outcome = {};
  #busy = false;

  // The callback changed is called after the file is stored, and with a message after it is
  // deleted or discarded.
  constructor(draft, changed) {
    Object.assign(this, { draft, changed });
    this.check = new Checker(() => callJSON("POST", routeOf(draft.name) + "/check", { body: draft.body }));
    this.preview = new Preview(draft);
    this.#recheck(0);
  }

  close() {
    this.check.stop();
    this.preview.check.stop();
  }

  #recheck(wait) {
    this.check.soon(wait);
    this.preview.check.soon(wait);
  }

  // Follows the daemon, given the file's ETag in the folder's list, and whether the rules have
  // been reloaded.
  async follow(etag, reloaded) {
    const moved = etag !== (this.draft.theirs ?? this.draft.base).etag;
    if (moved && !this.#busy) await this.draft.synchronize();
    if (moved || reloaded) this.#recheck(0);
  }

  #edit(text) {
    this.draft.edit(text);
    this.#outcome = {};
    this.#recheck();
    redraw();
  }

  async #act(verb, action) {
    if (this.#busy) return;
    this.#busy = true;
    try {
      await action();
    } catch (failure) {
      const cause = failure.status === 412 ? "The file has changed meanwhile." : failure.message;
      const stored = verb === "saved" && !this.draft.unsaved && !this.draft.theirs;
      this.#outcome = stored ? { tone: "warn", text: cause } : { tone: "bad", text: `Not ${verb}. ${cause}` };
    }
    this.#busy = false;
    redraw();
  }

  #save(over) {
    if (!this.draft.unsaved && !over) return;
    this.#act("saved", async () => {
      await this.draft.save(over);
      this.#outcome = { tone: "good", text: "Saved, and in force." };
      if (over) focus("text");
      this.changed();
    });
  }

  #discard() {
    const { draft } = this;
    if (draft.unsaved && !confirm(`Discard your changes to ${visible(draft.name)}?`)) return;
    const version = draft.theirs ?? draft.base;
    if (!version.etag) {
      draft.forget();
      return this.changed(`Discarded ${draft.name}.`);
    }
    draft.reset(version);
    this.#edit(draft.text);
    focus("text");
  }

  #remove() {
    const { draft } = this;
    if (!confirm(`Delete ${visible(draft.name)}${draft.unsaved ? ", and your unsaved changes" : ""}? Its rules end at once.`)) return;
    this.#act("deleted", async () => {
      await draft.remove();
      this.changed(`Deleted ${draft.name}.`);
    });
  }

  #conflict({ etag, text }) {
    return h("div.conflict.stack", { id: "conflict" },
      h("p", { role: "alert" }, etag ? "Someone else has saved this file. Your text is kept below, and this is theirs:" : "Someone else has deleted this file. Your text is kept below."),
      etag && h("textarea", { id: "theirs", readonly: true, rows: 6, wrap: "off", "aria-label": "Their text", value: text }),
      h("div.row",
        h("button", { id: "overwrite", onclick: () => this.#save(this.draft.theirs) }, etag ? "Save mine over theirs" : "Save mine again"),
        h("button", { id: "give-way", onclick: () => this.#discard() }, "Discard mine")));
  }

  // The file is the folder's entry, if it has one.
  view(file) {
    const { draft } = this;
    const onkeydown = (event) => {
      if (event.key !== "s" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      this.#save();
    };
    const faults = this.check.answer?.faults ?? [];
    // Buttons are never disabled outright, which would take the focus from them.
    return h("div.editing", { key: draft.name, onkeydown },
      h("section.card.stack", { "aria-label": "Editor" },
        h("div.bar-of-tools",
          h("h2", h("bdi", draft.name), " ", draft.unsaved && badge("unsaved", "warn")),
          h("div.row",
            h("button.primary", { id: "save", "aria-disabled": !draft.unsaved, "aria-keyshortcuts": "Control+S", onclick: () => this.#save() }, "Save"),
            h("button", { id: "discard", "aria-disabled": !draft.unsaved, onclick: () => draft.unsaved && this.#discard() }, "Discard"),
            file && !file.builtin && !draft.isNew && h("button", { id: "delete", onclick: () => this.#remove() }, "Delete"))),
        file?.builtin && h("p.note", "This file is built in. Saving puts a file of the same name in its place, and deleting that brings this one back."),
        draft.base.lossy && h("p.note", "This file seems not to be UTF-8. Saving stores each \ufffd as it is shown."),
        draft.theirs && this.#conflict(draft.theirs),
        source(draft, faults.filter(({ name }) => name === draft.name), (text) => this.#edit(text)),
        h("p", { id: "outcome", role: "status", class: this.#outcome.tone }, this.#outcome.text),
        diagnostics(draft, this.check, firstInvisible(draft.text))),
      this.preview.view());
  }
}
