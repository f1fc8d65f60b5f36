// Who has the patient's ID in the PACS, and the search for a patient by name.

import { badge, byId, element, redraw, setText } from "./dom.js";
import { act, asJson, ask, isOver, onChange, page } from "./store.js";

let searches = 0;

function answerButton({ label, action, content }) {
  const button = element("button", {}, label);
  // The second half of a double click must not answer for the next patient.
  button.addEventListener("click", (event) => event.detail < 2 && act(action, content));
  return button;
}

function line({ level, words, answers }) {
  return element("li", { class: level }, badge(level), element("span", {}, words), ...answers.map(answerButton));
}

function row({ name, id, born, key }) {
  const details = [`ID ${id}`, born && `born ${born}`].filter(Boolean).join(" · ");
  const button = element(
    "button",
    {},
    element("span", { class: "what" }, element("strong", {}, name || "No readable name"), element("span", {}, details)),
  );
  button.addEventListener("click", () => {
    byId("search").close();
    act("pick-found", { person: key });
  });
  return element("li", {}, button);
}

async function search() {
  const number = ++searches;
  let people = [];
  let status;
  byId("found").replaceChildren();
  setText(byId("search-status"), "Asking the PACS…");
  try {
    people = await ask("look-up", asJson({ name: byId("search-name").value }));
    status = people.length ? "" : "Nobody was found under that spelling. Try another, such as Müller or Mueller for Muller, or a part of the name.";
  } catch (error) {
    status = error.message;
  }
  // A slow answer must not replace that of a later search.
  if (number === searches) {
    byId("found").replaceChildren(...people.map(row));
    setText(byId("search-status"), status);
  }
}

byId("open-search").addEventListener("click", () => byId("search").showModal());
byId("start-search").addEventListener("click", search);
byId("search-name").addEventListener("keydown", (event) => event.key === "Enter" && search());

onChange((state) => {
  const lines = isOver() ? [] : state.identities;
  redraw(byId("identities"), lines, () => lines.map(line));
  byId("open-search").hidden = !page.setup.canLookUp;
  byId("open-search").disabled = state.isFormLocked || isOver();
});
