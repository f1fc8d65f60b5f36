// The tooth chart. The server says which teeth there are, in what order, and what the clinic calls them.

import { byId, element, icon, redraw } from "./dom.js";
import { act, actOnSelected, isOver, page, render, selected } from "./store.js";

let dentition = "adult";
let shownFor = null;

function moveFocus(button, key) {
  const row = button.parentElement;
  const column = [...row.children].indexOf(button);
  const next = {
    ArrowLeft: button.previousElementSibling,
    ArrowRight: button.nextElementSibling,
    ArrowUp: row.previousElementSibling?.children[column],
    ArrowDown: row.nextElementSibling?.children[column],
  }[key];
  next?.focus();
}

function toothButton({ id, name, meaning, shape }) {
  const attributes = { class: `tooth ${shape}`, "data-tooth": id, "aria-label": `Tooth ${name}`, title: meaning };
  const button = element("button", attributes, icon(shape), element("span", {}, name));
  button.addEventListener("click", () => actOnSelected("toggle-tooth", { tooth: id }));
  button.addEventListener("keydown", (event) => moveFocus(button, event.key));
  return button;
}

function showNotations(current) {
  const notations = Object.entries(page.setup.notations);
  byId("notation").hidden = notations.length === 0;
  byId("notation").disabled = page.state.isFormLocked || isOver();
  redraw(byId("notation"), notations, () => notations.map(([value, label]) => element("option", { value }, label)));
  byId("notation").value = current;
}

export function showChart(isShown) {
  const picture = selected();
  const charts = page.setup.charts[page.state.notation];
  const holds = (chart) => chart.flat().some(({ id }) => picture?.teeth.includes(id));
  if (shownFor !== picture?.id && !holds(charts[dentition])) {
    dentition = Object.keys(charts).find((name) => holds(charts[name])) ?? dentition;
  }
  shownFor = picture?.id;

  byId("chart").hidden = !isShown;
  byId("chart-options").hidden = !isShown;
  redraw(byId("chart"), charts[dentition], (rows) =>
    rows.map((row) => element("div", { class: "arch" }, ...row.map(toothButton))),
  );
  for (const button of byId("chart").querySelectorAll("button")) {
    button.setAttribute("aria-pressed", Boolean(picture?.teeth.includes(Number(button.dataset.tooth))));
    button.disabled = !picture?.hasTeeth || picture.isLocked || isOver();
  }
  for (const name of Object.keys(charts)) {
    byId(name).setAttribute("aria-pressed", name === dentition);
  }
  showNotations(page.state.notation);
}

for (const name of ["adult", "child"]) {
  byId(name).addEventListener("click", () => {
    dentition = name;
    render();
  });
}
byId("notation").addEventListener("change", (event) => act("fill-in", { fact: "notation", text: event.target.value }));
