// Pictures whose files have another patient ID: both patients side by side, and the question whether they are one.

import { badge, byId, counted, element, redraw } from "./dom.js";
import { act, isOver, onChange } from "./store.js";

function side(label, { name, details }) {
  const who = element("strong", name ? {} : { class: "unknown" }, name || "No name");
  return element("p", { class: "side" }, element("span", {}, label), who, element("span", { title: details }, details));
}

function verdict({ isAgreed, isRefused }) {
  if (isRefused) {
    return ["fault", "The name or birth date differs too. Correct it, or leave these pictures out."];
  }
  return isAgreed
    ? ["good", "The pictures go under the new ID. The files stay as they are."]
    : ["warning", "The IDs differ. Is this one person?"];
}

function answerButton(comparison) {
  const button = comparison.isAgreed
    ? element("button", {}, "Not the same patient")
    : element("button", { class: "primary" }, "This is the same patient");
  button.addEventListener("click", () => act("same-patient", { comparison }));
  return button;
}

function row(comparison, canAct) {
  const [level, words] = verdict(comparison);
  return element(
    "li",
    { class: level },
    side(`In ${counted(comparison.pictures.length, "file")}`, comparison.inFile),
    side("To be filed under", comparison.given),
    element("p", { class: "verdict" }, badge(level), words),
    canAct && comparison.canAnswer && answerButton(comparison),
  );
}

onChange(({ comparisons }) => {
  const canAct = !isOver();
  redraw(byId("former-ids"), [comparisons, canAct], () => comparisons.map((each) => row(each, canAct)));
});
