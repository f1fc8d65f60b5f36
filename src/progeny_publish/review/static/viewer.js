// The large picture and its editing tools. The server renders every pixel, from the object that would be sent.

import { chooseShownMount } from "./board.js";
import { alsoSelected, pictureAddress, placesTurn, selectAlso } from "./cards.js";
import { byId, element, fileName, icon, redraw, setText, showRemarks } from "./dom.js";
import { drawMarks, isMarking, showMarkTools } from "./marks.js";
import { act, actOnSelected, isBusy, isOver, onChange, page, render, selected, showInField, watchTyping } from "./store.js";
import { drawSheet, wantsEveryPixel, zoomByKey } from "./zoom.js";

const TURN_KEYS = { l: "left", r: "right" };
const SLIDERS = ["brightness", "contrast"];
const TYPED_FIELDS = ["taken", "pixel-spacing"];
let wantedAddress = null;
let loadedAddress = null;
let failedAddress = null;
let loadedId = null;
let gesture = crypto.randomUUID();
let nextLight = null;
let isLighting = false;
let isEnlarged = false;

/** Swap the picture and its overlays together, once the new picture has loaded. */
function load(picture, address) {
  if (wantedAddress || [loadedAddress, failedAddress].includes(address)) {
    return;
  }
  wantedAddress = address;
  const image = element("img", { id: "large", alt: picture.name, draggable: "false", fetchpriority: "high" });
  image.src = address;
  image
    .decode()
    .then(() => {
      byId("large").replaceWith(image);
      [loadedAddress, loadedId] = [address, picture.id];
      drawOverlays(picture);
    })
    .catch(() => {
      failedAddress = address;
    })
    .finally(() => {
      wantedAddress = null;
      render();
    });
}

function drawOverlays(picture) {
  const { image } = picture;
  drawSheet(picture);
  redraw(byId("letters"), image.letters, (edges) =>
    Object.entries(edges).map(([edge, { letters, words }]) =>
      element("abbr", { class: edge, title: `The ${edge} edge points to the patient's ${words}` }, letters),
    ),
  );
  drawMarks(image);
}

function showPicture(picture) {
  const address = picture.image && pictureAddress(picture, wantsEveryPixel(picture) ? "full" : "large");
  if (address === loadedAddress && address) {
    drawOverlays(picture);
  } else if (address) {
    load(picture, address);
  }
  const isBroken = !address || address === failedAddress;
  byId("frame").hidden = isBroken || loadedId !== picture.id;
  byId("frame").setAttribute("aria-busy", address !== loadedAddress);
  byId("unreadable").hidden = !isBroken || Boolean(picture.cover);
  byId("cover").hidden = !picture.cover;
  redraw(byId("cover"), picture.cover, (cover) =>
    cover ? [icon(cover.symbol), element("b", {}, cover.title), element("p", {}, `${cover.detail}. It goes whole and unchanged.`)] : [],
  );
  setText(byId("unreadable"), isOver() ? "progeny-publish has ended." : "This picture cannot be shown.");
  setText(byId("turned"), placesTurn(picture)?.words ?? "");
  byId("mirrored").hidden = !picture.image?.isMirrored;
}

function showPlace(picture, isLocked) {
  const places = [{ name: "", label: "Not in a mount" }, ...page.setup.places];
  redraw(byId("place"), places, () => places.map(({ name, label }) => element("option", { value: name }, label)));
  showInField(byId("place"), picture.place);
  byId("place").disabled = isLocked;
}

function showFacts({ fields, image }, isLocked) {
  const sensors = ["", ...page.setup.sensors];
  redraw(byId("picture-sensor"), sensors, () =>
    sensors.map((value) => element("option", { value }, value || "By its size")),
  );
  for (const fact of [...TYPED_FIELDS, "sensor"]) {
    const input = byId(`picture-${fact}`);
    input.parentElement.hidden = !fields[fact] || (fact === "sensor" && sensors.length === 1);
    input.disabled = isLocked;
    input.dataset.level = fields[fact]?.isMissing ? "missing" : "";
    input.setAttribute("placeholder", fields[fact]?.otherwise || (fact === "pixel-spacing" ? "mm" : ""));
    showInField(input, fields[fact]?.text ?? "");
  }
  byId("front").parentElement.hidden = (image?.front ?? null) === null;
  byId("front").disabled = isLocked;
  showInField(byId("front"), image?.front ?? "");
}

function showTools({ image }, isLocked) {
  for (const button of document.querySelectorAll("[data-turn], #invert")) {
    button.disabled = isLocked;
  }
  byId("invert").setAttribute("aria-pressed", Boolean(image?.isInverted));
  byId("undo").disabled = !(page.state.canUndo || isBusy()) || isOver();
  for (const name of SLIDERS) {
    byId(name).disabled = isLocked || !image.light;
    if (!isLighting) {
      showInField(byId(name), String(image?.light?.[name] ?? 0));
    }
  }
  byId("reset-light").disabled = isLocked || !SLIDERS.some((name) => image.light?.[name]);
}

/** A slider moves faster than pictures arrive, so only its latest position is sent. */
async function light() {
  const positions = SLIDERS.map((name) => [name, Number(byId(name).value)]);
  nextLight = { picture: page.selectedId, gesture, ...Object.fromEntries(positions) };
  if (!isLighting) {
    isLighting = true;
    while (nextLight) {
      const content = nextLight;
      nextLight = null;
      await act("light", content);
    }
    isLighting = false;
    render();
  }
}

for (const name of SLIDERS) {
  byId(name).addEventListener("input", light);
  for (const start of ["pointerdown", "focus"]) {
    byId(name).addEventListener(start, () => {
      gesture = crypto.randomUUID();
    });
  }
}
for (const button of document.querySelectorAll("[data-turn]")) {
  button.addEventListener("click", () => actOnSelected("turn", { turn: button.dataset.turn, others: alsoSelected() }));
}
for (const fact of TYPED_FIELDS) {
  watchTyping(byId(`picture-${fact}`), (text) => ["describe", { picture: page.selectedId, fact, text }]);
}
byId("picture-sensor").addEventListener("change", (event) =>
  actOnSelected("describe", { fact: "sensor", text: event.target.value }),
);
byId("front").addEventListener("change", (event) => actOnSelected("face", { front: event.target.value }));
byId("reset-light").addEventListener("click", () => actOnSelected("light", { brightness: 0, contrast: 0 }));
byId("invert").addEventListener("click", () => actOnSelected("invert"));
byId("leave-out").addEventListener("click", (event) => {
  // The second half of a double click would leave out the next picture too.
  if (event.detail < 2) {
    actOnSelected("leave-out");
  }
});
byId("retake").addEventListener("click", (event) => {
  if (event.detail < 2) {
    actOnSelected("retake");
  }
});
byId("enlarge").addEventListener("click", () => {
  isEnlarged = !isEnlarged;
  render();
});
byId("undo").addEventListener("click", () => act("undo"));
// Arrow keys step through the places, and each step would displace another picture. So wait for Enter.
byId("place").addEventListener("keydown", (event) => {
  const isShortcut = event.ctrlKey || event.metaKey || event.altKey;
  if (event.key === "Enter") {
    commitPlace();
  } else if (event.key === "Escape" || isShortcut) {
    discardPlace();
  } else if (/^(Arrow.*|Page.*|Home|End|\S)$/.test(event.key)) {
    byId("place").dataset.typed = "true";
  }
});
byId("place").addEventListener("pointerdown", discardPlace);
byId("place").addEventListener("blur", commitPlace);
byId("place").addEventListener("change", (event) => {
  if (!event.target.dataset.typed) {
    moveTo(event.target.value);
  }
});

function moveTo(place) {
  actOnSelected("place", { place, mount: chooseShownMount() });
}

function commitPlace() {
  const { dataset, value } = byId("place");
  if (dataset.typed && value !== selected().place) {
    moveTo(value);
  }
  delete dataset.typed;
}

function discardPlace() {
  if (byId("place").dataset.typed) {
    delete byId("place").dataset.typed;
    byId("place").value = selected().place;
  }
}

window.addEventListener("keydown", (event) => {
  const isInText = event.target.matches("input:not([type=range])");
  if ((event.ctrlKey || event.metaKey) && event.key === "z" && !isInText && !byId("undo").disabled) {
    event.preventDefault();
    act("undo");
  }
});

// Letters count only among the pictures, or a name that was typed beside its field would turn one.
document.querySelector("main").addEventListener("keydown", (event) => {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const isShortcut = event.ctrlKey || event.metaKey;
  if (!selected() || event.altKey || event.target.matches("select, input:not([type=range])")) {
    return;
  }
  if (key === "Escape" || (isShortcut && key === "a")) {
    event.preventDefault();
    selectAlso(isShortcut ? page.state.pictures.map(({ id }) => id) : []);
  } else if (!isShortcut && TURN_KEYS[key] && !event.repeat) {
    document.querySelector(`[data-turn=${TURN_KEYS[key]}]`).click();
  } else if (!isShortcut && zoomByKey(key, !isMarking() && event.target.closest("#stage"))) {
    event.preventDefault();
  }
});

onChange((state) => {
  const picture = selected();
  byId("welcome").hidden = Boolean(picture);
  byId("inspector").hidden = !picture;
  isEnlarged &&= Boolean(picture);
  byId("enlarge").setAttribute("aria-pressed", isEnlarged);
  document.querySelector("main").classList.toggle("enlarged", isEnlarged);
  if (picture) {
    const isLocked = picture.isLocked || !picture.image || isOver();
    const whose = state.patient.count > 1 ? picture.patient : "";
    setText(byId("picture-caption"), picture.caption || (picture.image ? "No place yet" : "Not readable"));
    byId("picture-caption").title = picture.caption;
    redraw(byId("picture-name"), [whose, picture.name], () => [whose && `${whose} · `, fileName(picture.name)]);
    byId("picture-name").title = picture.name;
    byId("retake").disabled = isLocked || !(picture.place || picture.teeth.length);
    byId("leave-out").disabled = picture.isLocked || isOver();
    showPicture(picture);
    showPlace(picture, isLocked);
    showTools(picture, isLocked);
    showMarkTools(picture, isLocked);
    showFacts(picture, picture.cover ? picture.isLocked || isOver() : isLocked);
    const outcomes = picture.outcomes.map((each) => (each.role ? { ...each, words: `${each.role}: ${each.words}` } : each));
    const remarks = [...outcomes, ...picture.remarks];
    const isClean = remarks.length === 0 && picture.isReady && !state.isChecking;
    showRemarks(byId("picture-remarks"), isClean ? [{ level: "note", words: "no faults or warnings" }] : remarks);
  }
});
