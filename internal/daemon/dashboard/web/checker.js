// Asks the daemon about a text once the typing pauses.
import { redraw } from "./dom.js";

const pauseMs = 250, retryMs = 2000;

// A Checker has one request under way at a time, and uses only the answer to the latest.
export class Checker {
  answer = null;
  failure = null;
  stale = true;

  #ask;
  #timer;
  #asked = 0;
  #busy = false;

  constructor(ask) {
    this.#ask = ask;
  }

  soon(wait = pauseMs) {
    this.stop();
    this.stale = true;
    this.#timer = setTimeout(() => this.#run(), wait);
  }

  stop() {
    clearTimeout(this.#timer);
    this.#asked++;
  }

  async #run() {
    if (this.#busy) return this.soon();
    const asked = this.#asked;
    this.#busy = true;
    const outcome = await this.#ask().then((answer) => ({ answer, failure: null }), (failure) => ({ answer: null, failure }));
    this.#busy = false;
    if (asked !== this.#asked) return;
    Object.assign(this, outcome, { stale: false });
    // These failures end when the daemon is back or the user has signed in again.
    if ([0, 401, 500].includes(this.failure?.status)) this.#timer = setTimeout(() => this.#run(), retryMs);
    redraw();
  }
}
