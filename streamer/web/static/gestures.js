// Mouse, touch and keyboard on an image: zoom, pan and point.

import { clamp } from "./format.js";

export const ZOOM_STEP = Math.SQRT2;
const KEY_PAN = 60;
const KEYS = {
  "+": (viewport) => viewport.zoom(ZOOM_STEP),
  "=": (viewport) => viewport.zoom(ZOOM_STEP),
  "-": (viewport) => viewport.zoom(1 / ZOOM_STEP),
  0: (viewport) => viewport.fit(),
  ArrowLeft: (viewport) => viewport.pan(KEY_PAN, 0),
  ArrowRight: (viewport) => viewport.pan(-KEY_PAN, 0),
  ArrowUp: (viewport) => viewport.pan(0, KEY_PAN),
  ArrowDown: (viewport) => viewport.pan(0, -KEY_PAN),
};

// `changed` is called after every gesture, with the pointer's place on the canvas or null.
export function attachGestures(canvas, viewport, changed) {
  let pointer = null;
  const on = (type, handle) => {
    const listener = (event) => {
      handle(event);
      changed(pointer);
    };
    canvas.addEventListener(type, listener, { passive: false });
  };

  on("pointerdown", ({ pointerId, offsetX, offsetY }) => {
    canvas.setPointerCapture(pointerId);
    pointer = [offsetX, offsetY];
  });
  on("pointermove", ({ pointerId, offsetX, offsetY, isPrimary }) => {
    if (!isPrimary) return;
    if (pointer && canvas.hasPointerCapture(pointerId)) {
      viewport.pan(offsetX - pointer[0], offsetY - pointer[1]);
    }
    pointer = [offsetX, offsetY];
  });
  on("pointerleave", ({ pointerType }) => {
    // A finger leaves when it lifts, before anyone could read the values under it.
    if (pointerType !== "touch") pointer = null;
  });
  on("wheel", (event) => {
    event.preventDefault();
    const notches = event.deltaMode ? Math.sign(event.deltaY) : event.deltaY / 100;
    viewport.zoom(ZOOM_STEP ** -clamp(notches, -2, 2), event.offsetX, event.offsetY);
  });
  on("dblclick", () => viewport.fit());
  on("keydown", (event) => {
    if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS[event.key](viewport);
  });
}
