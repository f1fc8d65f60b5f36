// Zooming and panning. The picture and its marks lie on a sheet, which grows and scrolls behind a window.

import { byId, element, redraw, setText } from "./dom.js";
import { render } from "./store.js";

const STEP = 1.5;
const MOST_SCREEN_PIXELS = 4; // For one pixel of the picture.
const WHEEL_PIXELS_PER_STEP = 100;
const WHEEL_PIXELS_PER_LINE = 33;
const LEAST_DRAG = 4; // A hand that clicks moves a little.
const PAN_STEPS = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] };
const SCALE_LENGTHS = [100, 50, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.01];
const LONGEST_SCALE = 0.45; // Of the width, so that the bar ends before the letter in the middle.
const [pane, sheet] = [byId("window"), byId("sheet")];
let zoom = 1;
let shown = null;
let grip = null;

/** Whether the reduced copy of this picture would lack detail that the screen can show. */
export function wantsEveryPixel(picture) {
  return zoom > 1 && picture.id === shown.id;
}

/** The zoom at which a pixel of the picture is one of the screen. */
function fullResolution() {
  return (zoom * shown.image.columns) / (sheet.getBoundingClientRect().width * window.devicePixelRatio);
}

/** Zoom, and keep in its place what is under the pointer, or else in the middle. */
function zoomTo(wanted, pointer) {
  if (!shown || byId("frame").hidden) {
    return;
  }
  const [before, box] = [sheet.getBoundingClientRect(), pane.getBoundingClientRect()];
  const [x, y] = pointer ? [pointer.clientX, pointer.clientY] : [box.x + box.width / 2, box.y + box.height / 2];
  zoom = Math.max(1, Math.min(wanted, MOST_SCREEN_PIXELS * Math.max(1, fullResolution())));
  draw();
  const after = sheet.getBoundingClientRect();
  const growth = after.width / before.width;
  pane.scrollBy(after.x + (x - before.x) * growth - x, after.y + (y - before.y) * growth - y);
  render();
}

function toggleZoom(pointer) {
  if (shown) {
    zoomTo(zoom > 1 ? 1 : (fullResolution() > 1 ? fullResolution() : 2), pointer);
  }
}

function drawScale(millimetres) {
  const length = SCALE_LENGTHS.find((each) => each <= (LONGEST_SCALE * millimetres) / zoom) ?? SCALE_LENGTHS.at(-1);
  const label = millimetres ? `${length} mm` : "no scale";
  byId("scale").classList.toggle("none", !millimetres);
  byId("scale").style.setProperty("--fraction", millimetres ? length / millimetres : 0);
  redraw(byId("scale"), label, () => [element("span", {}, label)]);
}

function draw() {
  byId("frame").style.setProperty("--aspect", shown.image.aspect);
  byId("frame").style.setProperty("--zoom", zoom);
  pane.classList.toggle("zoomed", zoom > 1);
  drawScale(shown.image.scale);
  setText(byId("zoom"), zoom > 1 ? `${Math.round((100 * zoom) / fullResolution())}%` : "Zoom");
}

/** Fit the sheet to the picture that has loaded. Each other picture starts whole. */
export function drawSheet(picture) {
  zoom = picture.id === shown?.id ? zoom : 1;
  shown = picture;
  draw();
}

/** Zoom or pan, if the key means that. */
export function zoomByKey(key, canPan) {
  const factor = { "+": STEP, "=": STEP, "-": 1 / STEP, 0: 0 }[key];
  const step = canPan && zoom > 1 && PAN_STEPS[key];
  if (step) {
    pane.scrollBy(...step);
  } else if (factor !== undefined) {
    zoomTo(zoom * factor);
  }
  return Boolean(step) || factor !== undefined;
}

byId("zoom-in").addEventListener("click", () => zoomTo(zoom * STEP));
byId("zoom-out").addEventListener("click", () => zoomTo(zoom / STEP));
byId("zoom").addEventListener("click", () => toggleZoom());
pane.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === event.DOM_DELTA_PIXEL ? 1 : WHEEL_PIXELS_PER_LINE);
    zoomTo(zoom * STEP ** (-pixels / WHEEL_PIXELS_PER_STEP), event);
  },
  { passive: false },
);
pane.addEventListener("pointerdown", ({ button, clientX, clientY }) => {
  grip = button === 0 && zoom > 1 ? { clientX, clientY, left: pane.scrollLeft, top: pane.scrollTop } : null;
});
pane.addEventListener("pointermove", (event) => {
  if (grip && event.buttons === 1) {
    const [across, down] = [grip.clientX - event.clientX, grip.clientY - event.clientY];
    grip.hasMoved ||= Math.hypot(across, down) > LEAST_DRAG;
    if (grip.hasMoved) {
      pane.setPointerCapture(event.pointerId);
      pane.scrollTo(grip.left + across, grip.top + down);
    }
  }
});
// The end of a pan must not set a mark.
pane.addEventListener("click", (event) => grip?.hasMoved && event.stopPropagation(), true);
window.addEventListener("pointerup", () => setTimeout(() => (grip = null)));
window.addEventListener("resize", () => shown && draw());
