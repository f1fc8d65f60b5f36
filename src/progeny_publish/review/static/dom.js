// Building elements. Text only ever becomes a text node, so a name with markup in it stays a name.

const SVG = "http://www.w3.org/2000/svg";
const LEVEL_NAMES = { fault: "Fault", missing: "Fault", warning: "Warning", note: "Note", good: "Done" };
const drawn = new WeakMap();

export function byId(id) {
  return document.getElementById(id);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

export function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS(SVG, tag), attributes, children);
}

export function icon(name) {
  return shape("svg", { "aria-hidden": "true" }, shape("use", { href: `#icon-${name}` }));
}

export function badge(level) {
  return element("span", { class: `badge ${level}`, role: "img", "aria-label": LEVEL_NAMES[level] }, icon(level));
}

/** Rebuild a node's children only if the data has changed, so that focus and screen readers are left alone. */
export function redraw(node, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(node) !== key) {
    drawn.set(node, key);
    node.replaceChildren(...build(data));
  }
}

export function setText(node, text) {
  redraw(node, text, () => [text]);
}

/** A file's name, which loses its start if it is too long, since the names of a series differ at the end. */
export function fileName(name) {
  return element("span", { class: "file-name" }, element("bdi", {}, name));
}

/** Give a node these children, and move none that is in its place already. */
export function arrange(node, children) {
  for (const child of [...node.children].filter((each) => !children.includes(each))) {
    child.remove();
  }
  children.forEach((child, index) => {
    if (node.children[index] !== child) {
      node.insertBefore(child, node.children[index] ?? null);
    }
  });
}

export function showRemarks(list, remarks) {
  redraw(list, remarks, () =>
    remarks.map(({ level, words }) => element("li", { class: level }, badge(level), element("span", {}, words))),
  );
}

export function counted(number, noun) {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

export function percent(fraction) {
  return `${100 * fraction}%`;
}
