/** The mouse, fingers and keys on the map. */

const ZOOM_PER_WHEEL_PIXEL = 1.0025;
const PIXELS_PER_LINE = 30;
const DRAG_FROM = 5; // pixels; a finger that taps also slides a little
export const ZOOM_STEP = 1.6;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 0 };

/** `on` has moved(), pointed(point or null) and stepped(dx, dy). */
export function listen(canvas, camera, on) {
  const down = new Map();
  let travelled = 0;
  const at = (event) => ({ x: event.offsetX, y: event.offsetY });

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    travelled = down.size ? Infinity : 0;
    down.set(event.pointerId, at(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [down.get(event.pointerId), at(event)];
    if (!before) return on.pointed(now);
    down.set(event.pointerId, now);
    travelled += Math.hypot(now.x - before.x, now.y - before.y);
    if (travelled < DRAG_FROM) return;
    const other = [...down.values()].find((point) => point !== now);
    camera.pan((now.x - before.x) / down.size, (now.y - before.y) / down.size);
    if (other) {
      const spread = ({ x, y }) => Math.hypot(x - other.x, y - other.y) || 1;
      camera.zoomAt(spread(now) / spread(before), (now.x + other.x) / 2, (now.y + other.y) / 2);
    }
    on.moved();
  });
  canvas.addEventListener("pointerup", (event) => {
    down.delete(event.pointerId);
    if (travelled < DRAG_FROM) on.pointed(at(event));
  });
  canvas.addEventListener("pointercancel", (event) => down.delete(event.pointerId));
  canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && on.pointed(null));

  const wheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? PIXELS_PER_LINE : 1);
    camera.zoomAt(ZOOM_PER_WHEEL_PIXEL ** -pixels, event.offsetX, event.offsetY);
    on.moved();
  };
  canvas.addEventListener("wheel", wheel, { passive: false });

  canvas.addEventListener("focus", () => canvas.matches(":focus-visible") && on.stepped(0, 0));
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) on.stepped(...ARROWS[event.key]);
    else if (event.key === "Escape") on.pointed(null);
    else if (event.key in ZOOM_KEYS) {
      camera.zoomAt(ZOOM_KEYS[event.key]);
      on.stepped(0, 0);
      on.moved();
    } else return;
    event.preventDefault();
  });
}
