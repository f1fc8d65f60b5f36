// Picking the patient from today's worklist.

import { byId, element, setText } from "./dom.js";
import { act, ask } from "./store.js";

function row(entry) {
  const born = entry.birth_date && `born ${entry.birth_date}`;
  const button = element(
    "button",
    {},
    element("span", { class: "when" }, entry.scheduled.split(" ")[1]),
    element(
      "span",
      { class: "what" },
      element("strong", {}, entry.name || "No readable name"),
      element("span", {}, [`ID ${entry.patient_id}`, born].filter(Boolean).join(" · ")),
    ),
    element("span", { class: "order" }, [entry.description, entry.modality, entry.accession].filter(Boolean).join(" · ")),
  );
  button.addEventListener("click", () => {
    byId("worklist").close();
    act("pick-scheduled", { entry: entry.key });
  });
  return element("li", {}, button);
}

function filter() {
  const words = byId("worklist-filter").value.toLowerCase().split(/[\s,]+/);
  for (const item of byId("scheduled").children) {
    item.hidden = !words.every((word) => item.textContent.toLowerCase().includes(word));
  }
}

byId("worklist-filter").addEventListener("input", filter);
byId("open-worklist").addEventListener("click", async () => {
  const status = byId("worklist-status");
  byId("scheduled").replaceChildren();
  setText(status, "Asking the worklist…");
  byId("worklist").showModal();
  try {
    const entries = await ask("worklist");
    byId("scheduled").replaceChildren(...entries.map(row));
    setText(status, entries.length ? "" : "Nobody is scheduled for today.");
    filter();
  } catch (error) {
    setText(status, error.message);
  }
});
