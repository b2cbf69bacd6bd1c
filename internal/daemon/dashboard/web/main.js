// The frame around the views, and the loop that keeps them fresh.
import { session, signOut } from "./api.js";
import * as cib from "./cib.js";
import { focus, h, mount, redraw } from "./dom.js";
import { hasDrafts } from "./drafts.js";
import * as flows from "./flows.js";
import * as groups from "./groups.js";
import * as policies from "./policies.js";
import { signInForm } from "./signin.js";
import { themeChoice } from "./theme.js";
import { sample } from "./traffic.js";

// Each view module has a title, a view function, and perhaps a refresh function.
const views = new Map(Object.entries({ flows, groups, cib, policies }));
const interval = 1000;
// With many flows, the page waits this many times as long as it worked.
const restRatio = 3;

let paused = false, trouble = "", timer, polling = false, pollAgain = false;

const current = () => views.get(location.hash.slice(1)) ?? flows;

async function poll() {
  clearTimeout(timer);
  pollAgain = polling;
  if (polling || !session.token) return;
  polling = true;
  const began = performance.now();
  try {
    await Promise.all([paused || sample(), current().refresh?.()]);
    trouble = "";
  } catch (failure) {
    trouble = failure.status === 401 ? "" : `${failure.message} What you see is out of date. Trying again…`;
  }
  polling = false;
  if (!session.token) return focus("token");
  redraw();
  const took = performance.now() - began;
  if (!paused || trouble) timer = setTimeout(poll, pollAgain ? 0 : trouble ? interval : Math.max(interval - took, Math.min(restRatio * took, 10 * interval)));
}

function enter() {
  document.title = `${current().title} · NEAT`;
  focus(session.token ? "heading" : "token");
  poll();
}

function togglePause() {
  paused = !paused;
  redraw();
  poll();
}

function leave() {
  signOut();
  enter();
  location.reload(); // which forgets all that was shown; drafts are stored
}

const controls = () => [
  h("span.state", { class: trouble ? "bad" : paused ? "quiet" : "good" }, trouble ? "Offline" : paused ? "Paused" : "Live"),
  h("button", { id: "pause", onclick: togglePause }, paused ? "Resume" : "Pause"),
];

const page = () => [
  h("header",
    h("span.brand", h("img", { src: "dashboard/icon.svg", alt: "", width: 24, height: 24 }), "NEAT"),
    session.token && h("nav", { "aria-label": "Views" },
      [...views].map(([name, view]) => h("a", { href: "#" + name, "aria-current": view === current() ? "page" : null }, view.title))),
    h("div.controls", session.token && controls(), themeChoice(), session.token && h("button", { id: "signout", onclick: leave }, "Sign out"))),
  h("div", { id: "trouble", role: "alert" }, session.token && trouble && h("p.banner", trouble)),
  h("main", session.token
    ? h("div", { key: current().title }, h("h1.unseen", { id: "heading", tabindex: -1 }, current().title), current().view())
    : signInForm(enter, hasDrafts())),
];

addEventListener("hashchange", enter);
addEventListener("beforeunload", (event) => hasDrafts() && event.preventDefault());
mount(document.getElementById("app"), page);
enter();
