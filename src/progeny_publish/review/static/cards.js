// Thumbnail cards. Each keeps its element when it moves, since the browser is not allowed to cache pictures.

import { badge, element, fileName, icon, redraw, setText } from "./dom.js";
import { act, isOver, page, render, select } from "./store.js";

export const DRAG_TYPE = "application/x-progeny-picture";
const TURNS = { 90: ["right", "Turned right"], 180: ["right", "Turned half round"], 270: ["left", "Turned left"] };
const cards = new Map();
let others = { beside: null, ids: [] };

/** The pictures that are selected besides the large one, and turn with it. */
export function alsoSelected() {
  if (others.beside !== page.selectedId) {
    others = { beside: page.selectedId, ids: [] };
  }
  const canTurn = ({ id, image, isLocked }) => others.ids.includes(id) && image && !isLocked;
  return page.state.pictures.filter(canTurn).map(({ id }) => id);
}

export function selectAlso(ids) {
  others = { beside: page.selectedId, ids: ids.filter((id) => id !== page.selectedId) };
  render();
}

/** Select as in a file manager: Ctrl adds or removes one card, and Shift takes all up to this one. */
function pick(id, { ctrlKey, metaKey, shiftKey }) {
  const known = alsoSelected();
  if (shiftKey) {
    const inOrder = [...document.querySelectorAll(".card")].map(({ dataset }) => Number(dataset.id));
    const ends = [page.selectedId, id].map((each) => inOrder.indexOf(each));
    selectAlso([...known, ...inOrder.slice(Math.min(...ends), Math.max(...ends) + 1)]);
  } else if (!ctrlKey && !metaKey) {
    select(id);
    selectAlso([]);
  } else if (id === page.selectedId) {
    select(known[0] ?? id);
    selectAlso(known);
  } else {
    selectAlso(known.includes(id) ? known.filter((each) => each !== id) : [...known, id]);
  }
}

export function pictureAddress(picture, size) {
  return `pictures/${picture.id}/${size}?look=${picture.image.look}`;
}

/** The turn that the picture got from its place, if it got one. */
export function placesTurn(picture) {
  const [symbol, words] = TURNS[picture.image?.placesTurn] ?? [];
  return symbol && { symbol, words: `${words} for its place` };
}

/** The level of a picture's badge, from its outcomes or else its first remark, or "" for no badge. */
function levelOf(picture) {
  const outcome = picture.outcomes.find(({ ok }) => !ok) ?? picture.outcomes[0];
  const level = outcome?.level ?? picture.remarks[0]?.level ?? "";
  return level === "note" ? "" : level;
}

function newCard({ id, cover }) {
  const image = cover ? icon(cover.symbol) : element("img", { alt: "", draggable: "false" });
  const name = element("span", { class: "name" });
  const where = element("span", { class: "where" });
  const corner = element("span", { class: "corner" });
  const card = element("div", { class: "card", role: "button", tabindex: "0", "data-id": id }, image, name, where, corner);
  card.addEventListener("click", (event) => pick(id, event));
  card.addEventListener("keydown", (event) => {
    if (event.key === "Enter" || event.key === " ") {
      event.preventDefault();
      pick(id, event);
    }
  });
  card.addEventListener("dragstart", (event) => {
    event.dataTransfer.setData(DRAG_TYPE, id);
    event.dataTransfer.effectAllowed = "move";
  });
  image.addEventListener("load", () => image.classList.add("loaded"));
  image.addEventListener("error", () => image.classList.remove("loaded"));
  return { card, image, name, where, corner };
}

export function cardOf(picture) {
  if (!cards.has(picture.id)) {
    cards.set(picture.id, newCard(picture));
  }
  const { card, image, name, where, corner } = cards.get(picture.id);
  if (picture.image && image.getAttribute("src") !== pictureAddress(picture, "small")) {
    image.src = pictureAddress(picture, "small");
  }
  const level = levelOf(picture);
  const whose = page.state.patient.count > 1 ? picture.patient : "";
  // A mount's slot says by its position what it is. The other places need their label.
  const place = page.setup.places.find((each) => each.name === picture.place && !each.isSlot);
  const label = whose || place?.label || (picture.cover?.symbol === "volume" && picture.name);
  redraw(name, [label, picture.name], () => [label || fileName(picture.name)]);
  setText(where, page.setup.places.find((each) => each.name === picture.place)?.label ?? "");
  const turn = placesTurn(picture);
  const signs = () => [turn && element("span", { class: "turned" }, icon(turn.symbol)), level && badge(level)];
  redraw(corner, [level, turn], () => signs().filter(Boolean));
  card.title = [picture.name, whose, picture.caption, turn?.words, (picture.outcomes[0] ?? picture.remarks[0])?.words].filter(Boolean).join("\n");
  card.draggable = Boolean(picture.image) && !picture.isLocked && !isOver();
  card.setAttribute("aria-label", picture.name);
  card.setAttribute("aria-pressed", picture.id === page.selectedId);
  card.classList.toggle("also-selected", alsoSelected().includes(picture.id));
  return card;
}

/** A picture that was left out, as a button that brings it back. */
export function leftOutCard(picture) {
  const title = ["Left out, and not sent:", picture.name, picture.caption].filter(Boolean).join("\n");
  const button = element(
    "button",
    { "aria-label": `Bring back ${picture.name}`, title },
    picture.image ? element("img", { alt: "", draggable: "false", src: pictureAddress(picture, "small") }) : icon("cross"),
    element("span", {}, fileName(picture.name), element("b", {}, "Bring back")),
  );
  button.addEventListener("click", (event) => {
    // The second half of a double click would meet the picture that this one displaces.
    if (event.detail < 2) {
      act("bring-back", { picture: picture.id });
    }
  });
  return button;
}
