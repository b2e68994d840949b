// What an operator does: a comment, the operator's token, and a button for each action.

import { Refusal, post } from "./api.js";
import { fill, h } from "./dom.js";
import { sentence, withLocalTimes } from "./format.js";

const KEPT_AS = "vswatch operator token";

// A browser may forbid storage, and the token is then asked for each time.
function inStorage(work) {
  try {
    return work();
  } catch {
    return null;
  }
}

const keptToken = () => inStorage(() => sessionStorage.getItem(KEPT_AS) ?? localStorage.getItem(KEPT_AS));
const keepToken = (token, lasting) => inStorage(() => (lasting ? localStorage : sessionStorage).setItem(KEPT_AS, token));
const forgetToken = () => inStorage(() => [sessionStorage, localStorage].forEach((storage) => storage.removeItem(KEPT_AS)));

const howToEnable = (command) => h("p.note", { id: "read-only" },
  "This page only shows. To act from it, add ", h("code", {}, "operator_token: {file: PATH}"), " to the configuration, put a long secret in that file, and reload vswatch. ",
  "Until then, use ", h("code", {}, command), ".");

// An action is {id, label, path, needsComment, warning}. One with a warning cannot be undone, and is confirmed first.
// One with further `inputs` has a `body`, which reads them.
// The fields are made once, so that the page's updates take away nothing that is being typed.
export class ActionForm {
  #comment;
  #token = h("input", { id: "operator-token", type: "password", autocomplete: "current-password" });
  #lasting = h("input", { id: "remember", type: "checkbox" });
  #asking = h("div.fields", {}, h("label", {}, "Operator's token", this.#token), h("label.tick", {}, this.#lasting, "Remember it on this device"));
  #forget = h("button.quiet", { id: "forget-token", type: "button", click: () => this.#forgetToken() }, "Forget the operator's token");
  #buttons = h("div.controls");
  #question = h("div.question", { hidden: "" });
  #outcome = h("p", { id: "outcome", role: "status" });

  // A second form on one page gives its fields' ids a `prefix`.
  constructor(hint, command, prefix = "") {
    this.#comment = h("textarea", { id: "comment", rows: 3, maxlength: 10000, placeholder: hint });
    this.fields = h("fieldset.fields", { hidden: "" }, h("label", {}, "Comment", this.#comment), this.#asking, this.#buttons, this.#question, this.#outcome, this.#forget);
    this.readOnly = h("div", { hidden: "" }, howToEnable(command));
    this.element = h("form", { submit: (event) => event.preventDefault() }, this.fields, this.readOnly);
    for (const field of this.element.querySelectorAll("[id]")) field.id = prefix + field.id;
  }

  offer(enabled, actions) {
    [this.fields.hidden, this.readOnly.hidden] = [!enabled, enabled];
    const button = (action, n) => h(n ? "button" : "button.primary", { id: action.id, type: "button", click: () => this.#choose(action) }, action.label);
    fill(this.#buttons, actions.map(button));
    this.#showToken();
  }

  #showToken() {
    const kept = Boolean(keptToken());
    [this.#asking.hidden, this.#forget.hidden] = [kept, !kept];
  }

  #forgetToken() {
    forgetToken();
    this.#showToken();
  }

  #tell(state, text) {
    this.#outcome.dataset.state = state;
    this.#outcome.textContent = text;
  }

  #ask(...question) {
    this.#question.replaceChildren(...question);
    [this.#question.hidden, this.#buttons.hidden] = [!question.length, question.length > 0];
  }

  #lacks(field, text) {
    this.#tell("down", text);
    field.focus();
  }

  #choose(action) {
    if (action.inputs?.some((input) => !input.reportValidity())) return;
    if (action.needsComment && !this.#comment.value.trim()) return this.#lacks(this.#comment, "Write a comment first, with your name.");
    if (!keptToken() && !this.#token.value.trim()) return this.#lacks(this.#token, "Give the operator's token first.");
    this.#tell("ok", "");
    if (!action.warning) return this.#send(action);
    const cancel = h("button", { id: "cancel", type: "button", click: () => this.#ask() }, "Cancel");
    this.#ask(h("p", {}, action.warning), h("div.controls", {}, h("button.primary", { id: "confirm", type: "button", click: () => this.#send(action) }, `Yes, ${action.label.toLowerCase()}`), cancel));
    cancel.focus();
  }

  async #send(action) {
    const [kept, typed] = [keptToken(), this.#token.value.trim()];
    this.fields.disabled = true;
    try {
      const { done } = await post(action.path, kept ?? typed, { ...action.body?.(), comment: this.#comment.value.trim() });
      if (!kept) keepToken(typed, this.#lasting.checked);
      this.#comment.value = this.#token.value = "";
      this.#tell("ok", withLocalTimes(sentence(done)));
    } catch (error) {
      if (error.status === 403) forgetToken();
      this.#tell("down", error instanceof Refusal ? sentence(error.message) : "vswatch did not answer, and may not have stored this. Look before you send it again.");
    }
    this.fields.disabled = false;
    this.#ask();
    this.#showToken();
    dispatchEvent(new Event("acted"));
  }
}
