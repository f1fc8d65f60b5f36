// Pictures that went to another patient before, and the offer to withdraw those copies and send these.

import { byId, counted, element, redraw, setText } from "./dom.js";
import { asJson, change, isOver, onChange, page, settled } from "./store.js";

let shownOffer = null;

function row({ file, patient, when }) {
  return element("li", {}, element("strong", {}, file), element("span", {}, `sent on ${when} for ${patient}`));
}

byId("offer-withdrawal").addEventListener("click", async () => {
  await settled();
  const { withdrawal, patient } = page.state;
  if (!withdrawal) {
    return;
  }
  shownOffer = withdrawal;
  const who = [patient.name, ...patient.details].filter(Boolean).join(" · ");
  const copies = counted(withdrawal.copies.length, "picture");
  setText(byId("withdrawing-words"), `The PACS is asked to drop ${copies}, for good. Then this page's pictures go to ${who}.`);
  redraw(byId("withdrawing-rows"), withdrawal.copies, (rows) => rows.map(row));
  byId("withdrawing").showModal();
});
byId("withdraw").addEventListener("click", () => {
  byId("withdrawing").close();
  change("withdraw", asJson({ offer: shownOffer }));
});

onChange(({ withdrawal }) => {
  byId("offer-withdrawal").hidden = !withdrawal || isOver();
});
