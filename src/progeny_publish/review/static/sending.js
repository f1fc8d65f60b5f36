// The footer: the status line, the Send button, its progress and the outcomes.

import { badge, byId, counted, element, redraw, setText, showRemarks } from "./dom.js";
import { act, isBusy, isOver, isUploading, onChange, page, render, select, settled } from "./store.js";

const FAULTS = ["fault", "missing"];
let isSendWaiting = false;
let heldBack = null; // Why the last click on Send sent nothing. That is shown until the next change.

function has(levels) {
  return ({ remarks }) => remarks.some(({ level }) => levels.includes(level));
}

function hasFailed({ outcomes }) {
  return outcomes.some(({ ok }) => !ok);
}

/** The pictures that deserve a look: those with faults, or else the failures, or else those with warnings. */
function suspects({ pictures }) {
  const pending = pictures.filter(({ isDone }) => !isDone);
  const lists = [pending.filter(has(FAULTS)), pending.filter(hasFailed), pending.filter(has(["warning"]))];
  return lists.find((list) => list.length) ?? [];
}

function needs(count) {
  return `${counted(count, "picture")} ${count === 1 ? "needs" : "need"} attention`;
}

/** Such as "the mount and the overview". Empty unless one of a visit's objects has failed. */
export function lostOfVisit({ mountOutcomes }) {
  return [...new Set(mountOutcomes.filter(({ ok }) => !ok).map(({ role }) => `the ${role}`))].join(" and ");
}

/** Such as "Not sent yet: Doe, Jane." Empty unless a patient has been set aside. */
export function setAsideWords() {
  const labels = page.state.queue?.setAside.map(({ label }) => label) ?? [];
  return labels.length ? `Not sent yet: ${labels.join("; ")}.` : "";
}

function outcomeSummary({ pictures, mountOutcomes }) {
  const lost = lostOfVisit({ mountOutcomes });
  const tally = new Map();
  const summaries = pictures.map(({ outcomes }) => (outcomes.find(({ ok }) => !ok) ?? outcomes[0])?.summary);
  // One failure that stopped the others is one problem.
  const wasStopped = summaries.includes("not sent");
  for (const summary of summaries) {
    const word = !summary || (wasStopped && summary === "failed") ? "not sent" : summary;
    tally.set(word, (tally.get(word) ?? 0) + 1);
  }
  const parts = [...tally].map(([word, count], index) => `${index ? count : counted(count, "picture")} ${word}`);
  return `${parts.join(", ")}${lost && `; ${lost} did not arrive`}.`;
}

function beforeSending(state) {
  const { pictures, fields, visit, identities } = state;
  const faulty = pictures.filter(has(FAULTS));
  const todo = [
    Object.values(fields).some(has(FAULTS)) && "the patient's details need attention",
    identities.some(({ level }) => level === "missing") && "confirm the patient at the top",
    visit.some(has(FAULTS)) && "the visit's details need attention",
    faulty.length > 0 && needs(faulty.length),
  ].filter(Boolean);
  if (state.retake) {
    const waiting = `Waiting for the retake of ${state.retake.caption || "the picture"}`;
    return ["warning", `${[waiting, ...todo].join("; ")}.`];
  }
  if (pictures.length === 0) {
    return ["note", page.setup.isWatching ? "Waiting for the first picture." : "Add pictures to begin."];
  }
  if (todo.length) {
    const isGrave = [...pictures, ...Object.values(fields), ...visit].some(has(["fault"]));
    return [isGrave ? "fault" : "missing", `${state.canSend ? "To be skipped" : "Not ready"}: ${todo.join(", and ")}.`];
  }
  if (has(FAULTS)(state)) {
    return ["fault", "Not ready."];
  }
  if (state.isChecking || isBusy()) {
    return ["note", "Checking…"];
  }
  const warned = pictures.filter(has(["warning"])).length;
  const ending = page.setup.destination.isFinal ? " A PACS has no undo." : "";
  if (!warned && identities.some(({ level }) => level === "warning")) {
    return ["warning", `Ready, with a warning about the patient.${ending}`];
  }
  if (!warned && has(["warning"])(state)) {
    return ["warning", `Ready, with a warning.${ending}`];
  }
  return warned
    ? ["warning", `Ready, with a warning on ${counted(warned, "picture")}.${ending}`]
    : ["good", `Ready.${ending}`];
}

/** Some are still to be sent, since they failed or were saved during Send. */
function afterSending(state) {
  if (state.pictures.some(hasFailed) || lostOfVisit(state)) {
    return ["fault", outcomeSummary(state)];
  }
  return ["warning", `${outcomeSummary(state)} Look at what is new, then press Send.`];
}

function standing(state) {
  const { phase, progress, pictures } = state;
  const wasTried = pictures.some(({ outcomes }) => outcomes.length);
  if (state.hasEnded && setAsideWords()) {
    const before = wasTried ? outcomeSummary(state) : "Nothing was sent for this patient.";
    return ["warning", `${pictures.length ? before : "Finished."} ${setAsideWords()} You can close this page.`];
  }
  if (phase === "done") {
    return ["good", `${outcomeSummary(state)}${state.queue && !isOver() ? "" : " You can close this page."}`];
  }
  if (state.hasEnded) {
    const untried = state.queue && pictures.length === 0 ? "Finished." : "Nothing was sent.";
    return [wasTried ? "fault" : "note", `${wasTried ? outcomeSummary(state) : untried} You can close this page.`];
  }
  if (!page.isConnected) {
    return ["fault", "progeny-publish is no longer running. Its window, or 'progeny-publish history', shows what was sent."];
  }
  if (phase === "sending") {
    const count = progress.total ? ` ${Math.min(progress.done + 1, progress.total)} of ${progress.total}` : "";
    return ["note", progress.awaits_commitment ? "Waiting for the PACS to commit them…" : `Sending${count}…`];
  }
  if (isSendWaiting) {
    return ["note", "Checking, then sending…"];
  }
  if (isUploading()) {
    return ["note", "Adding the pictures…"];
  }
  const [level, words] = wasTried ? afterSending(state) : beforeSending(state);
  if (heldBack?.revision !== state.revision) {
    return [level, words];
  }
  return state.canSend ? ["warning", `Not sent: ${heldBack.why}. Look, then press Send.`] : [level, `Not sent. ${words}`];
}

function warningsOf({ pictures, remarks, identities }) {
  const lines = [...remarks, ...identities, ...pictures.flatMap((picture) => picture.remarks)];
  return lines.filter(({ level }) => !["good", "note"].includes(level)).map(({ words }) => words);
}

/** Send what was on the screen at the click and what had been typed, unless the checks have something new to say. */
async function send() {
  const seen = warningsOf(page.state);
  [isSendWaiting, heldBack] = [true, null];
  const isUnchanged = await settled();
  const { revision, canSend } = page.state;
  if (!isUnchanged || !canSend) {
    heldBack = { revision, why: "the page is not as it was at your click" };
  } else if (warningsOf(page.state).some((words) => !seen.includes(words))) {
    heldBack = { revision, why: "there is a new warning" };
  } else {
    await act("send", { revision });
  }
  isSendWaiting = false;
  render();
}

function sendLabel({ pictures, mountOutcomes }) {
  const pending = pictures.filter(({ isDone }) => !isDone);
  if (pending.some(hasFailed) || hasFailed({ outcomes: mountOutcomes })) {
    return pending.length ? `Retry ${counted(pending.length, "picture")}` : `Retry ${lostOfVisit({ mountOutcomes })}`;
  }
  const verb = page.setup.destination.isDryRun ? "Rehearse" : "Send";
  return pending.length ? `${verb} ${counted(pending.length, "picture")}` : verb;
}

function showOutcomes({ pictures, mountOutcomes }) {
  const rows = [...pictures, { name: "The visit", outcomes: mountOutcomes }].flatMap(({ name, outcomes }) =>
    outcomes.map((outcome) => ({ ...outcome, name: outcome.role ? `${name} (${outcome.role})` : name })),
  );
  byId("open-outcomes").hidden = rows.length === 0 || page.state.phase === "sending";
  redraw(byId("outcome-rows"), rows, () =>
    rows.map(({ level, name, words }) =>
      element("li", {}, badge(level), element("strong", {}, name), element("span", {}, words)),
    ),
  );
}

byId("send").addEventListener("click", (event) => {
  if (event.detail < 2 && !isSendWaiting && page.state?.phase === "editing") {
    send();
  }
});
byId("next-fault").addEventListener("click", () => {
  const pictures = suspects(page.state);
  select((pictures.find(({ id }) => id > page.selectedId) ?? pictures[0]).id);
});
byId("with-overview").addEventListener("change", ({ target }) => act("overview", { isWanted: target.checked }));
byId("check-again").addEventListener("click", () => act("check-again"));
byId("open-outcomes").addEventListener("click", () => byId("outcomes").showModal());

onChange((state) => {
  const isEditing = state.phase === "editing" && !isOver();
  const [level, words] = standing(state);
  redraw(byId("status"), [level, words], () => [badge(level), words]);
  document.querySelector("footer").dataset.done = state.phase === "done";
  const failure = state.pictures.flatMap(({ outcomes }) => outcomes).find((outcome) => outcome.level === "fault");
  showRemarks(byId("general-remarks"), [...state.remarks, ...(failure ? [failure] : [])]);
  showOutcomes(state);

  const progress = byId("progress");
  progress.hidden = state.phase !== "sending" || isOver();
  progress.max = state.progress.total || 1;
  progress.value = state.progress.done;
  byId("next-fault").hidden = !isEditing || suspects(state).length === 0 || state.pictures.length < 2;
  byId("check-again").hidden = !isEditing || ![state, ...state.pictures].some(has(["fault"]));
  byId("overview").hidden = !isEditing;
  if (!isBusy()) {
    byId("with-overview").checked = state.withOverview;
  }
  setText(byId("send"), state.phase === "sending" ? "Sending…" : sendLabel(state));
  byId("send").hidden = state.phase === "done" || isOver();
  // The button takes a click even while it is grey, since what has just been typed may be all that was missing.
  byId("send").classList.toggle("grey", !state.maySend);
  byId("send").setAttribute("aria-disabled", !state.canSend || isBusy());
});
