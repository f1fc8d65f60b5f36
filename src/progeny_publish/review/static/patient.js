// The heading: who the patient is, the visit's other facts, and where the pictures go.

import { arrange, byId, element, setText, showRemarks } from "./dom.js";
import { act, isOver, onChange, page, showInField, watchTyping } from "./store.js";

const visitFields = new Map();

function watch(input, fact) {
  // An ID that is typed in several goes is still the first ID, and must not clear a name typed before it.
  let wasEmpty = false;
  input.addEventListener("focus", () => {
    wasEmpty = !input.value;
  });
  watchTyping(input, (text) => ["fill-in", { fact, text, wasEmpty }]);
}

function showField(input, list, field, isLocked) {
  showInField(input, field.text);
  input.disabled = isLocked;
  input.setAttribute("aria-invalid", field.remarks.length > 0);
  input.dataset.level = field.remarks[0]?.level ?? "";
  showRemarks(list, field.remarks);
}

function visitField({ fact, label, hint }) {
  if (!visitFields.has(fact)) {
    const list = element("ul", { id: `visit-${fact}-remarks`, class: "remarks" });
    const input = element("input", { placeholder: hint, autocomplete: "off", "aria-describedby": list.id });
    watch(input, fact);
    visitFields.set(fact, { input, list, row: element("div", {}, element("label", {}, label, input), list) });
  }
  return visitFields.get(fact);
}

function showVisit(fields, isLocked) {
  for (const field of fields) {
    const { input, list } = visitField(field);
    showField(input, list, field, isLocked);
  }
  arrange(byId("visit-fields"), [...visitFields.values()].map(({ row }) => row));
  const remarks = fields.flatMap(({ label, remarks: own }) =>
    own.map(({ level, words }) => ({ level, words: `${label}, under Visit: ${words}` })),
  );
  showRemarks(byId("visit-remarks"), remarks);
}

function showHeading({ name, details, count, days }) {
  const heading = byId("patient-heading");
  const words = name || details[0] || "Who is the patient?";
  setText(heading, words);
  heading.title = words;
  heading.classList.toggle("unknown", !name && details.length === 0);
  heading.classList.toggle("several", count > 1);
  heading.classList.toggle("long", words.length > 22);
  const taken = days.length > 1 ? `taken on ${days.length} days` : days.map((day) => `taken ${day}`)[0];
  setText(byId("patient-details"), [...details.slice(name ? 0 : 1), taken].filter(Boolean).join(" · "));
}

function showDestination({ name, detail, isDryRun }) {
  setText(byId("destination-role"), isDryRun ? "Only a rehearsal for" : "Going to");
  setText(byId("destination-name"), name);
  setText(byId("destination-detail"), detail);
  byId("destination-detail").title = detail;
}

for (const input of document.querySelectorAll(".fields input")) {
  watch(input, input.id);
}
byId("open-visit").addEventListener("click", () => byId("visit").showModal());
byId("share-patient").addEventListener("click", () =>
  act("share-patient", { picture: page.state.patient.sharable }),
);

onChange((state) => {
  const isLocked = state.isFormLocked || isOver();
  showHeading(state.patient);
  showDestination(page.setup.destination);
  for (const field of Object.values(state.fields)) {
    // One name or birth date cannot be right for several patients.
    const isPointless = state.patient.count > 1 && !field.text && field.fact !== "patient-id";
    const input = byId(field.fact);
    showField(input, byId(`${field.fact}-remarks`), field, isLocked || (isPointless && !input.dataset.typed));
  }
  showVisit(state.visit, isLocked);
  byId("open-worklist").hidden = !page.setup.hasWorklist;
  byId("open-worklist").disabled = isLocked;
  byId("share-patient").hidden = state.patient.sharable === null || isLocked;
});
