// The form that asks for the token.
import { session, signIn } from "./api.js";
import { focus, h } from "./dom.js";

const wrong = "That is not this daemon's token.";
let problem = "";

async function submit(event, entered) {
  event.preventDefault();
  const token = document.getElementById("token").value.trim();
  problem = "";
  session.refused = false;
  focus("token");
  try {
    if (/\p{Cc}/u.test(token)) problem = wrong;
    else await signIn(token);
  } catch (failure) {
    problem = failure.status === 401 ? wrong : failure.message;
  }
  if (!problem) return entered();
  focus("token");
  document.getElementById("token").select();
}

// The field has no name, so no form could ever put it into a URL.
export const signInForm = (entered, unsaved) =>
  h("form.card.signin", { key: "signin", onsubmit: (event) => submit(event, entered) },
    h("h1", "Sign in"),
    h("label", { for: "token" }, "Token"),
    h("input", { id: "token", type: "password", required: true, maxlength: 2048, autocomplete: "off", "aria-describedby": "token-problem token-help" }),
    h("p.bad", { id: "token-problem", role: "alert" }, problem || (session.refused && "The daemon no longer takes your token. Enter its new one.")),
    h("button.primary", "Sign in"),
    unsaved && h("p.note", "Your unsaved edits are kept."),
    h("div.quiet", { id: "token-help" },
      h("p", "The daemon's log names the token's file. By default it is one of these:"),
      h("pre", "cat ~/.local/state/neat/token"),
      h("pre", "sudo cat /var/lib/neat/token")));
