// The review page. It draws what the server says and reports what is clicked; the server judges it all.

import "./board.js";
import "./files.js";
import "./patient.js";
import "./sending.js";
import "./viewer.js";
import "./worklist.js";
import { byId } from "./dom.js";
import { complain, connect } from "./store.js";

for (const button of document.querySelectorAll("[data-close]")) {
  button.addEventListener("click", () => button.closest("dialog").close());
}
byId("toast").lastElementChild.addEventListener("click", () => complain(""));
connect().catch((error) => complain(error.message));
