// The board: the mount, other places, and the tray of unplaced pictures. The server defines the slots.

import { DRAG_TYPE, alsoSelected, cardOf, leftOutCard } from "./cards.js";
import { showChart } from "./chart.js";
import { arrange, byId, element, redraw, setText } from "./dom.js";
import { act, isOver, onChange, page, render, select, selected } from "./store.js";

const CHART = " teeth"; // No series can have this name.
const slots = new Map();
let chosenTab = sessionStorage.getItem("tab");
let waiting = [];
let unordered = []; // The pictures that "Place in order" would take.
let scrolledTo = null;

/** Documents, models and volumes need no place. */
function toPlace(pictures) {
  return pictures.filter(({ cover }) => !cover);
}

function slotNames(mount) {
  return mount.rows.flat().filter(Boolean).map(({ name }) => name);
}

/** The default tab: the series that was named, the chart if pictures have teeth, or the smallest mount that fits. */
function fittingTab(pictures) {
  const { mounts, mount: named, places } = page.setup;
  const hung = pictures.filter(({ place }) => places.find(({ name }) => name === place)?.isSlot);
  const fitting = mounts.filter(
    (mount) => hung.length && hung.every(({ place }) => slotNames(mount).includes(place)),
  );
  const fullMouth = mounts.find(({ name }) => name === "fmx");
  const ownSeries = mounts.find(({ isOwn, size }) => isOwn && size === pictures.length);
  const smallest = pictures.every(({ place }) => place) && fitting.toSorted((a, b) => a.size - b.size)[0];
  const goByTeeth = pictures.length > 0 && pictures.every(({ place, teeth }) => !place && teeth.length);
  return named || (goByTeeth || (pictures.length === 1 && !hung.length) ? CHART : (smallest || ownSeries || fullMouth).name);
}

function currentTab(all) {
  const pictures = toPlace(all);
  if (!chosenTab && pictures.length) {
    chooseTab(fittingTab(pictures));
  }
  return chosenTab ?? fittingTab(pictures);
}

function chooseTab(name) {
  chosenTab = name;
  sessionStorage.setItem("tab", name);
}

/** The series in which a picture is placed now. From then on, its tab no longer changes by itself. */
export function chooseShownMount() {
  chooseTab(currentTab(page.state.pictures));
  return chosenTab === CHART ? "" : chosenTab;
}

function tab({ name, label }) {
  const button = element("button", { role: "tab", "aria-controls": "lightbox", "data-name": name }, label);
  button.addEventListener("click", () => {
    chooseTab(name);
    if (page.setup.isWatching) {
      act("choose-mount", { mount: chooseShownMount() });
    }
    render();
  });
  button.addEventListener("keydown", (event) => {
    const next = { ArrowLeft: button.previousElementSibling, ArrowRight: button.nextElementSibling }[event.key];
    next?.focus();
    next?.click();
  });
  return button;
}

function showTabs(current) {
  const tabs = [...page.setup.mounts, { name: CHART, label: "Tooth chart" }];
  redraw(byId("tabs"), tabs, () => tabs.map(tab));
  for (const button of byId("tabs").children) {
    button.setAttribute("aria-selected", button.dataset.name === current);
    if (button.dataset.name === current) {
      byId("lightbox").setAttribute("aria-label", button.textContent);
    }
  }
}

function takeDrops(target, place) {
  target.addEventListener("dragover", (event) => {
    if (event.dataTransfer.types.some((type) => type === DRAG_TYPE || (place && type === "Files"))) {
      event.preventDefault();
      target.classList.add("under-drag");
    }
  });
  target.addEventListener("dragleave", () => target.classList.remove("under-drag"));
  target.addEventListener("drop", (event) => {
    target.classList.remove("under-drag");
    const id = event.dataTransfer.getData(DRAG_TYPE);
    if (id) {
      select(Number(id));
      act("place", { picture: Number(id), place, mount: chooseShownMount() });
    }
  });
}

/** A click places only an unplaced picture, so that a stray click cannot move a placed one. */
function canPlaceByClick(picture) {
  return Boolean(picture?.image) && !picture.place && !picture.isLocked && !isOver();
}

async function placeSelected(place) {
  const picture = selected();
  if (canPlaceByClick(picture) && (await act("place", { picture: picture.id, place, mount: chooseShownMount() }))) {
    cardOf(selected()).focus();
    const next = waiting.find((each) => !each.caption && canPlaceByClick(each));
    if (next) {
      select(next.id);
    }
  }
}

function slotOf({ name, label, short }) {
  if (!slots.has(name)) {
    const button = element("button", { class: "empty", "aria-label": `Place in ${label}` }, short ?? label);
    const holder = element("div", { class: "holder" });
    const slot = element("div", { class: "slot", role: "group", "aria-label": label, "data-place": name }, holder);
    button.addEventListener("click", () => placeSelected(name));
    takeDrops(slot, name);
    slots.set(name, { slot, holder, button });
  }
  return slots.get(name);
}

/** Put up to `most` pictures of this place into its slot, and return them. */
function fill(place, pictures, most) {
  const { slot, holder, button } = slotOf(place);
  const hung = pictures.filter((picture) => picture.place === place.name).slice(0, most);
  arrange(holder, hung.length ? hung.map(cardOf) : [button]);
  button.setAttribute("aria-disabled", !canPlaceByClick(selected()));
  slot.classList.toggle("awaited", page.state.retake?.place === place.name);
  slot.style.setProperty("--count", Math.max(1, hung.length));
  return hung;
}

function showMount(mount, pictures) {
  const rows = mount?.rows ?? [];
  byId("mount").hidden = !mount;
  byId("mount").style.setProperty("--columns", rows[0]?.length ?? 1);
  redraw(byId("mount"), rows, () => rows.flat().map((place) => (place ? slotOf(place).slot : element("div"))));
  return rows.flat().filter(Boolean).flatMap((place) => fill(place, pictures, 1));
}

function showOtherPlaces(pictures) {
  const places = page.setup.places.filter(({ isSlot }) => !isSlot);
  arrange(byId("other-places"), places.map((place) => slotOf(place).slot));
  return places.flatMap((place) => fill(place, pictures, Infinity));
}

function showLeftOut({ leftOut, phase }) {
  redraw(byId("left-out"), leftOut, () => leftOut.toReversed().map(leftOutCard));
  for (const button of byId("left-out").children) {
    button.disabled = phase !== "editing" || isOver();
  }
}

function hint(mount) {
  if (alsoSelected().length) {
    return `${alsoSelected().length + 1} pictures turn together`;
  }
  if (page.state.retake) {
    return `The next picture is the retake of ${page.state.retake.caption}`;
  }
  if (!mount) {
    return selected()?.hasTeeth && !selected().isLocked ? "Click the teeth that the picture shows" : "";
  }
  return waiting.some(canPlaceByClick) ? "Drag each picture to its place, or click the place" : "";
}

takeDrops(byId("tray"), "");
byId("fill-mount").addEventListener("click", () =>
  act("fill-mount", { mount: chosenTab, pictures: unordered.map(({ id }) => id) }),
);

byId("close-gaps").addEventListener("click", () => act("close-gaps"));

onChange(({ pictures, hasGap }) => {
  const current = currentTab(pictures);
  const mount = page.setup.mounts.find(({ name }) => name === current);
  showTabs(current);
  showChart(!mount);
  const inMount = showMount(mount, pictures);
  const hung = [...inMount, ...showOtherPlaces(pictures)];
  waiting = pictures.filter((picture) => !hung.includes(picture));
  arrange(byId("waiting"), waiting.map(cardOf));
  showLeftOut(page.state);
  byId("close-gaps").hidden = !hasGap || isOver();
  if (scrolledTo !== page.selectedId && selected()) {
    scrolledTo = page.selectedId;
    cardOf(selected()).scrollIntoView({ block: "nearest", inline: "nearest" });
  }
  setText(byId("board-hint"), hint(mount));
  const idle = pictures.length ? "Every picture has its place." : "New pictures wait here.";
  setText(byId("tray-hint"), waiting.length ? "" : idle);
  // A photo has a place of its own at once, from which it can still go to a mount of photos.
  unordered = toPlace(pictures).filter((picture) => waiting.includes(picture) || picture.place === mount?.takesFrom);
  const fits = mount?.size === unordered.length && inMount.length === 0 && page.state.patient.count < 2;
  byId("fill-mount").hidden = !(fits && toPlace(waiting).every(canPlaceByClick) && !isOver() && !unordered.some(({ isLocked }) => isLocked));
});
