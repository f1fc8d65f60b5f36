// The server's latest state, and the requests that change it. The page itself keeps only the selection and tab.
//
// No click may be lost, however slowly the server answers. So requests wait in one queue, nothing is redrawn under a
// pressed button, and a control is never disabled just because the page is busy: its handler awaits `settled`.

import { byId, setText } from "./dom.js";

const TYPING_PAUSE_MS = 400;
const listeners = [];
const typing = new Map();
let queue = Promise.resolve();
const unanswered = []; // The paths of the requests in the queue.
let newestState = null;
let isPressing = false;
let waiter = null;
let selections = 0;
let isLeaving = false;
let newestId = null;

export const page = { setup: null, state: null, selectedId: null, isConnected: true };

export function onChange(listener) {
  listeners.push(listener);
}

export function render() {
  document.body.dataset.busy = isBusy();
  if (newestState && !isPressing && !isLeaving) {
    page.state = newestState;
    if (!selected()) {
      page.selectedId = page.state.pictures[0]?.id ?? null;
    }
    listeners.forEach((listener) => listener(page.state));
    // The timer lets a handler that awaited the last answer make its next request first.
    setTimeout(() => !isBusy() && !page.state.isChecking && page.state === newestState && endWait(true));
  }
}

function endWait(isSettled) {
  waiter?.resolve(isSettled && waiter.revision === newestState.revision);
  waiter = null;
}

/**
 * Wait until the changes made so far have been accepted and checked. Resolves to false if one was refused, or if
 * anything else changed meanwhile, since the click then did not mean what the page now shows.
 */
export function settled() {
  flushTyping();
  endWait(false);
  return new Promise((resolve) => {
    waiter = { resolve, revision: page.state.revision };
    render();
  });
}

export function selected() {
  return page.state.pictures.find((picture) => picture.id === page.selectedId);
}

export function select(id) {
  flushTyping();
  selections += 1;
  page.selectedId = id;
  sessionStorage.setItem("picture", id);
  render();
}

/** Whether a change made on the page is still unsent or unanswered. */
export function isBusy() {
  return unanswered.length > 0 || typing.size > 0;
}

export function isUploading() {
  return unanswered.includes("pictures");
}

export function isOver() {
  return page.state.hasEnded || !page.isConnected || isLeaving;
}

export function complain(words) {
  setText(byId("toast").firstElementChild, words);
  byId("toast").hidden = !words;
}

/** The next patient gets a page that is loaded afresh, so that nothing of this one can stay behind. */
function startAfresh() {
  if (!isLeaving) {
    isLeaving = true;
    sessionStorage.clear();
    location.reload();
  }
}

/** A picture that the sensor has just saved is shown large, unless someone is working on another. */
function selectArrival({ pictures, leftOut }) {
  const newest = Math.max(-1, ...[...pictures, ...leftOut].map(({ id }) => id));
  const isWorking = isPressing || document.querySelector("#inspector input:focus, .marking");
  if (newest > (newestId ?? newest) && !isWorking) {
    page.selectedId = newest;
  }
  newestId = Math.max(newestId ?? newest, newest);
}

function accept(state) {
  if (state.isFollowed || state.key !== page.setup.key) {
    startAfresh();
    return;
  }
  if (page.setup.isWatching) {
    selectArrival(state);
  }
  if (!newestState || state.version >= newestState.version) {
    newestState = state;
  }
  if (waiter && waiter.revision === state.revisionBefore) {
    waiter.revision = state.revision;
  }
}

/** The server refuses a late request that was meant for the patient before. */
function ofThisVisit(options) {
  return page.setup ? { ...options, headers: { ...options.headers, Visit: page.setup.key } } : options;
}

/** Fetch the server's JSON answer. A failure throws an Error whose message is meant for the user. */
export async function ask(path, options = { method: "POST" }) {
  const response = await fetch(path, ofThisVisit(options)).catch(() => {
    throw new Error("progeny-publish did not answer. It may have ended, or a file could not be read.");
  });
  const answer = await response.json();
  if (!response.ok) {
    throw new Error(answer.error);
  }
  return answer;
}

/** Queue a request, so that changes arrive in the order of the clicks. Resolves to whether it was accepted. */
export function change(path, options) {
  flushTyping();
  endWait(false);
  const selectionsBefore = selections;
  unanswered.push(path);
  complain("");
  render();
  queue = queue.then(async () => {
    try {
      const state = await ask(path, options);
      accept(state);
      // An answer may name a picture to show, but must not undo a later click on another.
      if (selections === selectionsBefore) {
        page.selectedId = state.show ?? page.selectedId;
      }
      return true;
    } catch (error) {
      complain(error.message);
      endWait(false);
      return false;
    } finally {
      unanswered.shift();
      render();
    }
  });
  return queue;
}

export function asJson(content) {
  return { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) };
}

export function act(name, content = {}) {
  return change(`actions/${name}`, asJson(content));
}

export function actOnSelected(name, content = {}) {
  return act(name, { picture: page.selectedId, ...content });
}

function flushTyping() {
  [...typing.values()].forEach((typed) => typed.send());
}

/** Send a field's text after a pause in the typing. `describe` gives the action and its content. */
export function watchTyping(input, describe) {
  input.addEventListener("input", () => {
    const [name, content] = describe(input.value);
    const send = () => {
      clearTimeout(typing.get(input).timer);
      typing.delete(input);
      act(name, content);
    };
    clearTimeout(typing.get(input)?.timer);
    typing.set(input, { name, content, send, timer: setTimeout(send, TYPING_PAUSE_MS) });
    input.dataset.typed = "true";
    endWait(false);
    render();
  });
  input.addEventListener("change", () => typing.get(input)?.send());
  input.addEventListener("blur", () => {
    delete input.dataset.typed;
    typing.get(input)?.send();
    render();
  });
}

/** Show the server's text in a field, unless that would disturb someone who is typing there. */
export function showInField(input, text) {
  if (!input.dataset.typed && !isBusy() && input.value !== text) {
    input.value = text;
  }
}

/** A browser drops a click if its button moves or is replaced between the press and the release. */
function holdStillWhilePressed() {
  const press = (event) => {
    isPressing = event.button === 0 && Boolean(event.target.closest("button, [role=button]"));
  };
  const release = () => {
    isPressing = false;
    setTimeout(render); // The click comes first, and means the state that was on the screen.
  };
  window.addEventListener("pointerdown", press, true);
  for (const name of ["pointerup", "pointercancel", "contextmenu", "blur"]) {
    window.addEventListener(name, release);
  }
}

export async function connect() {
  holdStillWhilePressed();
  page.setup = await ask("setup", {});
  page.selectedId = Number(sessionStorage.getItem("picture"));
  const events = new EventSource("events");
  events.addEventListener("message", (event) => {
    page.isConnected = true;
    accept(JSON.parse(event.data));
    if (isLeaving || newestState.hasEnded) {
      events.close();
    }
    render();
  });
  events.addEventListener("error", () => {
    page.isConnected = false;
    endWait(false);
    render();
  });
  // The last letters that were typed must survive a reload too.
  window.addEventListener("pagehide", () => {
    for (const { name, content } of typing.values()) {
      fetch(`actions/${name}`, ofThisVisit({ ...asJson(content), keepalive: true }));
    }
  });
}
