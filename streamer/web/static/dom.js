// Small helpers for the document. Text only ever goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

// Unchanged text is left alone, so that it can be selected and screen readers stay quiet.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function create(tag, parent) {
  return parent.appendChild(document.createElement(tag));
}

// Fills a <dl> with {label, value, note, className, hint} entries, reusing its elements.
export function fillList(list, entries) {
  while (list.children.length > entries.length) list.lastChild.remove();
  entries.forEach(({ label, value, note = "", className = "", hint = "" }, i) => {
    if (!list.children[i]) {
      const added = create("div", list);
      create("dt", added);
      const definition = create("dd", added);
      create("span", definition);
      create("small", definition);
    }
    const item = list.children[i];
    item.className = className;
    item.title = hint;
    setText(item.querySelector("dt"), label);
    setText(item.querySelector("span"), value);
    setText(item.querySelector("small"), note);
  });
}

// Fills a list with one item for each text.
export function fillTexts(list, texts) {
  while (list.children.length > texts.length) list.lastChild.remove();
  texts.forEach((text, i) => setText(list.children[i] ?? create("li", list), text));
}

// Clears a canvas and matches it to its size on screen. Drawing is then in CSS pixels.
export function freshCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
    [canvas.width, canvas.height] = pixels;
  }
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  return { context, width, height };
}

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
