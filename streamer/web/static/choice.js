// Which estimator, and which of its images.

import { byId, setText } from "./dom.js";

export class Choice {
  #kinds = {};
  #estimator = null;
  #kind = "denoised";

  constructor(changed) {
    byId("estimator").addEventListener("change", ({ target }) => {
      this.#estimator = target.value;
      this.#draw();
      changed();
    });
    for (const button of byId("kind").children) {
      button.addEventListener("click", () => {
        this.#kind = button.value;
        this.#draw();
        changed();
      });
    }
  }

  // `kinds` maps each running estimator to the kinds of image it gives.
  offer(kinds) {
    if (JSON.stringify(kinds) === JSON.stringify(this.#kinds)) return;
    this.#kinds = kinds;
    const names = Object.keys(kinds);
    if (!names.includes(this.#estimator)) this.#estimator = names[0];
    byId("estimator").replaceChildren(...names.map((name) => new Option(name)));
    byId("estimator").value = this.#estimator;
    this.#draw();
  }

  get estimator() {
    return this.#estimator;
  }

  // The chosen kind is remembered through a visit to an estimator that lacks it.
  get kind() {
    return this.#kinds[this.#estimator]?.includes(this.#kind) ? this.#kind : "rows";
  }

  get layer() {
    return `${this.kind}.${this.#estimator}`;
  }

  #draw() {
    for (const button of byId("kind").children) {
      const chosen = button.value === this.kind;
      button.disabled = !this.#kinds[this.#estimator]?.includes(button.value);
      button.setAttribute("aria-pressed", chosen);
      if (!chosen) continue;
      const kind = button.dataset.caption ?? button.textContent.toLowerCase();
      setText(byId("estimate-caption"), `${this.#estimator}, ${kind}`);
    }
  }
}
