// The switches that the demo adds. Their positions belong to the service.

import { byId, create, setText } from "./dom.js";

export class Toggles {
  #wanted = {};
  #names = "";
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  // The clicks since the last request.
  takeWanted() {
    const wanted = this.#wanted;
    this.#wanted = {};
    return wanted;
  }

  show(toggles) {
    const holder = byId("toggles").querySelector("div");
    byId("toggles").hidden = !toggles.length;
    const names = JSON.stringify(toggles.map(({ name }) => name));
    if (names !== this.#names) holder.replaceChildren();
    this.#names = names;
    toggles.forEach(({ name, label, hint, on }, i) => {
      const button = holder.children[i] ?? this.#add(holder, name);
      setText(button, label);
      button.title = hint;
      button.disabled = false;
      button.setAttribute("aria-pressed", this.#wanted[name] ?? on);
    });
  }

  // A click must not wait out a break and then take effect on another run.
  disable() {
    this.takeWanted();
    for (const button of byId("toggles").querySelectorAll("button")) button.disabled = true;
  }

  #add(holder, name) {
    const button = create("button", holder);
    button.addEventListener("click", () => {
      this.#wanted[name] = button.getAttribute("aria-pressed") !== "true";
      button.setAttribute("aria-pressed", this.#wanted[name]);
      this.#changed();
    });
    return button;
  }
}
