// Turns the mouse, fingers and keys into moves of the view and choices of a place.

export const ZOOM_FACTOR = 1.6;
// A pointer that moves fewer pixels than this has clicked, not dragged.
const [LONGEST_CLICK, LONGEST_TAP] = [5, 12];
const PIXELS_PER_ARROW = 14;
const WHEEL_PIXELS_PER_DOUBLING = 250;
const PIXELS_PER_WHEEL_LINE = 30;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_KEYS = { "+": ZOOM_FACTOR, "=": ZOOM_FACTOR, "-": 1 / ZOOM_FACTOR, 0: 0, Home: 0 };

export function distance(one, other) {
  return Math.hypot(one[0] - other[0], one[1] - other[1]);
}

/** `actions` has `moved`, `hover`, `click`, `walk` and `zoom`. */
export function listenToGestures(canvas, view, actions) {
  listenToPointers(canvas, view, actions);
  listenToWheel(canvas, view, actions);
  listenToKeys(canvas, view, actions);
}

function pointOf(event, canvas) {
  const { left, top } = canvas.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

function listenToPointers(canvas, view, actions) {
  const pressed = new Map();
  let travelled = 0;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    travelled = pressed.size > 0 ? Number.POSITIVE_INFINITY : 0;
    pressed.set(event.pointerId, pointOf(event, canvas));
  });
  canvas.addEventListener("pointermove", (event) => {
    const point = pointOf(event, canvas);
    const before = pressed.get(event.pointerId);
    actions.hover(before || event.pointerType === "touch" ? null : point);
    if (!before) return;
    const otherFinger = [...pressed.values()].find((finger) => finger !== before);
    if (otherFinger) {
      const [from, to] = [before, point].map((finger) => distance(finger, otherFinger) || 1);
      view.zoomBy(to / from, otherFinger);
    } else {
      view.panBy([point[0] - before[0], point[1] - before[1]]);
    }
    travelled += distance(point, before);
    pressed.set(event.pointerId, point);
    actions.moved();
  });
  canvas.addEventListener("pointerup", (event) => {
    const wasPressed = pressed.delete(event.pointerId);
    const isFinger = event.pointerType === "touch";
    const isClick = wasPressed && travelled < (isFinger ? LONGEST_TAP : LONGEST_CLICK);
    if (isClick) actions.click(pointOf(event, canvas), isFinger);
  });
  canvas.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => actions.hover(null));
  canvas.addEventListener("dblclick", (event) => {
    view.zoomBy(ZOOM_FACTOR ** 2, pointOf(event, canvas));
    actions.moved();
  });
}

function listenToWheel(canvas, view, actions) {
  const zoom = (event) => {
    // With the whole map in view, the wheel scrolls on down the page.
    if (view.zoom === 1 && event.deltaY >= 0) return;
    event.preventDefault();
    const inPixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
    const pixels = event.deltaY * (inPixels ? 1 : PIXELS_PER_WHEEL_LINE);
    view.zoomBy(2 ** (-pixels / WHEEL_PIXELS_PER_DOUBLING), pointOf(event, canvas));
    actions.moved();
  };
  canvas.addEventListener("wheel", zoom, { passive: false });
}

function listenToKeys(canvas, view, actions) {
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) {
      const cells = (size) => (event.shiftKey ? 1 : Math.ceil(PIXELS_PER_ARROW / size));
      actions.walk(ARROWS[event.key].map((sign, axis) => sign * cells(view.cellSize[axis])));
    } else if (event.key in ZOOM_KEYS) {
      actions.zoom(ZOOM_KEYS[event.key]);
    } else {
      return;
    }
    event.preventDefault();
  });
}
