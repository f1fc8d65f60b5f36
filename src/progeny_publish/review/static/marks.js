// Points and lengths. A click goes to the server as a fraction of the picture, and comes back as a mark.

import { byId, element, icon, percent, redraw, setText, shape } from "./dom.js";
import { act, actOnSelected, page, render } from "./store.js";

const POINTS_OF_TOOLS = { point: 1, length: 2 };
const HINTS = { point: ["Click the point"], length: ["Click where the length starts", "Click where it ends"] };
const KEY_STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const REACH = 10; // How near to a mark's point a drag must start, in pixels of the screen.
const canvas = byId("canvas");
let tool = "";
let clicked = [];
let cursor = null;
let shown = null;
let canMove = false;
let held = null; // The point that is being dragged: its mark's name, its index and where it is now.

function line([x1, y1], [x2, y2]) {
  return shape("line", { x1: percent(x1), y1: percent(y1), x2: percent(x2), y2: percent(y2) });
}

function figure({ points, isJoined }, className) {
  const lines = isJoined ? points.slice(1).map((point, index) => line(points[index], point)) : [];
  const rings = points.map(([x, y]) => shape("circle", { cx: percent(x), cy: percent(y), r: 5 }));
  return shape("g", { class: className }, ...lines, ...rings);
}

function caption({ name, length, points }) {
  const [x, y] = points.at(-1);
  const label = element("span", { class: x > 0.7 ? "to-the-left" : "" }, length || name);
  Object.assign(label.style, { left: percent(x), top: percent(y) });
  return label;
}

function withHeldPoint(mark) {
  const isMoved = held?.point && held.mark === mark.name;
  return isMoved ? { ...mark, length: "", points: mark.points.with(held.index, held.point) } : mark;
}

function draw() {
  const unfinished = { points: tool ? [...clicked, cursor].filter(Boolean) : [], isJoined: true };
  const marks = (shown?.marks ?? []).map(withHeldPoint);
  redraw(canvas, [marks, unfinished], () => [
    shape("svg", {}, ...marks.map((mark) => figure(mark, "mark")), figure(unfinished, "unfinished")),
    ...marks.map(caption),
  ]);
  setText(byId("tool-hint"), HINTS[tool]?.[clicked.length] ?? "");
}

/** Draw the marks over the displayed image, and remember that image as the one that new clicks refer to. */
export function drawMarks(image) {
  if (image.look !== shown?.look) {
    clicked = [];
  }
  shown = image;
  draw();
}

export function isMarking() {
  return Boolean(tool);
}

function chooseTool(name) {
  [tool, clicked, cursor] = [name, [], null];
  render();
}

function addPoint(point) {
  if (!tool || String(point) === String(clicked.at(-1))) {
    return;
  }
  clicked.push(point);
  if (clicked.length === POINTS_OF_TOOLS[tool]) {
    const points = clicked;
    chooseTool("");
    actOnSelected("mark", { points, look: shown.look });
  }
  draw();
}

function within(fraction) {
  return Math.min(1, Math.max(0, fraction));
}

function pointOf(event) {
  const box = canvas.getBoundingClientRect();
  return [within((event.clientX - box.left) / box.width), within((event.clientY - box.top) / box.height)];
}

/** The mark's point that is nearest to the pointer, if one is within reach. */
function pointNear({ clientX, clientY }) {
  const box = canvas.getBoundingClientRect();
  const distance = ([x, y]) => Math.hypot(box.left + x * box.width - clientX, box.top + y * box.height - clientY);
  return (canMove && !tool ? (shown?.marks ?? []) : [])
    .flatMap(({ name, points }) => points.map((point, index) => ({ mark: name, index, away: distance(point) })))
    .filter(({ away }) => away <= REACH)
    .toSorted((a, b) => a.away - b.away)[0];
}

/** The point stays where it was dropped until the server has answered. */
async function release() {
  const dropped = held;
  if (dropped?.point && !dropped.isDropped) {
    dropped.isDropped = true;
    await actOnSelected("move-mark", { mark: dropped.mark, index: dropped.index, point: dropped.point, look: shown.look });
  }
  held = held === dropped ? null : held;
  draw();
}

function chip({ name, length }, picture, isLocked) {
  const input = element("input", { value: name, maxlength: 16, "aria-label": `Name of ${name}` });
  const remove = element("button", { "aria-label": `Remove ${name}` }, icon("cross"));
  input.size = Math.max(5, name.length);
  input.disabled = isLocked;
  remove.hidden = isLocked;
  input.addEventListener("change", async () => {
    if (!(await act("rename-mark", { picture, mark: name, name: input.value }))) {
      input.value = name;
    }
  });
  remove.addEventListener("click", () => act("remove-mark", { picture, mark: name }));
  return element("li", {}, input, length && element("b", {}, length), remove);
}

export function showMarkTools(picture, isLocked) {
  tool = isLocked ? "" : tool;
  canMove = !isLocked;
  for (const name of Object.keys(POINTS_OF_TOOLS)) {
    byId(name).disabled = isLocked;
    byId(name).setAttribute("aria-pressed", name === tool);
  }
  canvas.classList.toggle("marking", Boolean(tool));
  canvas.tabIndex = tool ? 0 : -1;
  const marks = (picture.image?.marks ?? []).map(({ name, length }) => ({ name, length }));
  redraw(byId("marks"), [marks, picture.id, isLocked], () => marks.map((mark) => chip(mark, picture.id, isLocked)));
  draw();
}

for (const name of Object.keys(POINTS_OF_TOOLS)) {
  byId(name).addEventListener("click", (event) => {
    chooseTool(name === tool ? "" : name);
    const isByKeyboard = event.detail === 0;
    if (tool && isByKeyboard) {
      cursor = [0.5, 0.5];
      canvas.focus();
      draw();
    }
  });
}
canvas.addEventListener("click", (event) => addPoint(pointOf(event)));
canvas.addEventListener("pointerdown", (event) => {
  const near = event.button === 0 && pointNear(event);
  if (near) {
    held = { ...near, start: [event.clientX, event.clientY] };
    event.stopPropagation(); // The picture must not pan.
    canvas.setPointerCapture(event.pointerId);
  }
});
canvas.addEventListener("pointermove", (event) => {
  cursor = pointOf(event);
  if (held && !held.isDropped && (held.point || Math.hypot(event.clientX - held.start[0], event.clientY - held.start[1]) > 2)) {
    held.point = cursor;
  }
  canvas.classList.toggle("movable", Boolean(pointNear(event) ?? held));
  draw();
});
canvas.addEventListener("pointerup", release);
canvas.addEventListener("pointercancel", () => {
  held = null;
  draw();
});
canvas.addEventListener("keydown", (event) => {
  const step = KEY_STEPS[event.key];
  cursor ??= [0.5, 0.5];
  if (step) {
    event.preventDefault();
    cursor = cursor.map((fraction, axis) => within(fraction + step[axis] * (event.shiftKey ? 0.002 : 0.02)));
    draw();
  } else if (event.key === "Enter") {
    addPoint(cursor);
  }
});
window.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && page.state) {
    held = null;
    chooseTool("");
  }
});
