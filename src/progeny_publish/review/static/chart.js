// The tooth chart. The server says which teeth there are, in what order, and what the clinic calls them.

import { byId, element, icon, redraw } from "./dom.js";
import { act, actOnSelected, isOver, page, render, selected } from "./store.js";

let chosen = null;
let shownFor = null;
let fitting = "adult";

function moveFocus(button, key) {
  const row = button.parentElement;
  const fromMidline = [...row.children].indexOf(button) - row.children.length / 2;
  const inColumn = (other) => other?.children[fromMidline + other.children.length / 2];
  const next = {
    ArrowLeft: button.previousElementSibling,
    ArrowRight: button.nextElementSibling,
    ArrowUp: inColumn(row.previousElementSibling),
    ArrowDown: inColumn(row.nextElementSibling),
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

/** The chart that a person chose, or else the one for the patient's age, unless it lacks the picture's teeth. */
function dentitionFor(picture, charts) {
  const holds = (name) => (picture?.teeth ?? []).every((tooth) => charts[name].flat().some(({ id }) => id === tooth));
  if (picture?.id !== shownFor?.id && chosen && !(picture && holds(chosen))) {
    chosen = null;
  }
  if (picture?.id !== shownFor?.id || picture?.dentition !== shownFor?.dentition) {
    fitting = [picture?.dentition ?? "adult", "adult", "child", "mixed"].find(holds);
  }
  shownFor = picture;
  return chosen ?? fitting;
}

export function showChart(isShown) {
  const picture = selected();
  const charts = page.setup.charts[page.state.notation];
  const dentition = dentitionFor(picture, charts);

  byId("chart").className = dentition;
  byId("chart").hidden = !isShown;
  byId("chart-options").hidden = !isShown;
  redraw(byId("chart"), charts[dentition], (rows) =>
    rows.map((row, index) =>
      element("div", { class: index < rows.length / 2 ? "arch" : "arch lower" }, ...row.map(toothButton)),
    ),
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

for (const name of ["child", "mixed", "adult"]) {
  byId(name).addEventListener("click", () => {
    chosen = name;
    render();
  });
}
byId("notation").addEventListener("change", (event) => act("fill-in", { fact: "notation", text: event.target.value }));
