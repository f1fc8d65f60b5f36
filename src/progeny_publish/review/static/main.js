// The review page draws the server's state and reports clicks. All validation happens on the server.

import "./board.js";
import "./files.js";
import "./former-ids.js";
import "./identity.js";
import "./patient.js";
import "./sending.js";
import "./viewer.js";
import "./visits.js";
import "./withdrawals.js";
import "./worklist.js";
import { byId } from "./dom.js";
import { complain, connect } from "./store.js";

for (const button of document.querySelectorAll("[data-close]")) {
  button.addEventListener("click", () => button.closest("dialog").close());
}
byId("toast").lastElementChild.addEventListener("click", () => complain(""));
connect().catch((error) => complain(error.message));
