// Ending a visit: Finish, Next patient, and the other patients' pictures that wait in a watched folder.

import { badge, byId, counted, element, redraw, setText } from "./dom.js";
import { lostOfVisit, setAsideWords } from "./sending.js";
import { act, isOver, onChange, page } from "./store.js";

const MOST_NAMES = 4;
let askedAbout = "finish";
let wasDone = false;

/** Such as "2 pictures" or "The overview". Empty if nothing is left to send. */
function unsentWords() {
  const count = page.state.pictures.filter(({ isDone }) => !isDone).length;
  return count ? counted(count, "picture") : lostOfVisit(page.state).replace("the", "The");
}

/** Ask first if anything would stay unsent. */
function leave(action) {
  const unsent = unsentWords();
  const setAside = action === "finish" ? setAsideWords() : "";
  if (!unsent && !setAside) {
    act(action);
    return;
  }
  const fate = page.setup.isWatching ? "yet. Your work is kept, and the page will remind you" : "now, and your work on this page will be lost";
  askedAbout = action;
  setText(byId("leaving-title"), action === "finish" ? "End without sending?" : "Go on without sending?");
  const words = unsent ? `${unsent} will not be sent ${fate}. ${setAside}` : `${setAside} The page will remind you next time.`;
  setText(byId("leaving-words"), words.trim());
  setText(byId("leave"), action === "finish" ? "End anyway" : "Go on anyway");
  byId("leaving").showModal();
}

function link(label, action, content) {
  const button = element("button", { class: "link" }, label);
  button.addEventListener("click", () => act(action, content));
  return button;
}

function listed(names) {
  return [...names.slice(0, MOST_NAMES), ...(names.length > MOST_NAMES ? ["…"] : [])].join(", ");
}

function queueLines({ pictures, unused, setAside }) {
  const lines = [];
  if (pictures.length) {
    const words = `${counted(pictures.length, "new picture")} ${pictures.length === 1 ? "waits" : "wait"} for the next patient: ${listed(pictures)}.`;
    lines.push([words, link("Add to this patient", "take-arrivals", { count: pictures.length })]);
  }
  if (unused.length) {
    lines.push([`Not taken from the folder: ${listed(unused)}. Send a PDF or a model with Add, then move it away.`]);
  }
  if (setAside.length) {
    lines.push(["Not sent yet:", ...setAside.map(({ key, label }) => link(label, "next-patient", { visit: key }))]);
  }
  return lines.map((line) => element("li", {}, badge("warning"), ...line));
}

byId("finish").addEventListener("click", () => leave("finish"));
// The second half of a double click on Send must not clear the outcomes away.
byId("next-patient").addEventListener("click", (event) => event.detail < 2 && leave("next-patient"));
byId("leave").addEventListener("click", () => {
  byId("leaving").close();
  act(askedAbout);
});
window.addEventListener("beforeunload", (event) => {
  if (page.state && !isOver() && unsentWords()) {
    event.preventDefault();
  }
});

onChange(({ phase, pictures, queue }) => {
  const wasTried = pictures.some(({ outcomes }) => outcomes.length);
  const [finish, next] = [byId("finish"), byId("next-patient")];
  finish.hidden = isOver();
  setText(finish, wasTried || (queue && pictures.length === 0) || page.setup.isWatching ? "Finish" : "Cancel");
  next.hidden = isOver() || !queue || pictures.length === 0;
  next.classList.toggle("primary", phase === "done");
  finish.disabled = next.disabled = phase === "sending";
  if (phase === "done" && !wasDone) {
    next.focus();
  }
  wasDone = phase === "done";

  const shown = queue && !isOver() ? queue : { pictures: [], unused: [], setAside: [] };
  redraw(byId("queue"), shown, queueLines);
  if (page.setup.isWatching) {
    setText(byId("welcome-title"), "Take the first picture");
    setText(byId("welcome-words"), `Each picture that is saved in ${queue.folder} appears here.`);
  }
});
