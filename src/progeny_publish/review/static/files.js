// Adding pictures, by dropping files or folders on the page or by choosing them.

import { chooseShownMount } from "./board.js";
import { byId } from "./dom.js";
import { change, complain, isOver, onChange, page } from "./store.js";

function upload(files, place = "", hasFolder = false) {
  const { mostBytes } = page.setup;
  if (files.reduce((sum, file) => sum + file.size, 0) > mostBytes) {
    complain(`the page takes ${mostBytes / 1e6} MB at once; add fewer files, or name them in the command`);
  } else if (files.length) {
    // An upload loses the file's time, which decides the day of the study.
    const described = files.map((file) => ({ name: file.name, modified: file.lastModified }));
    const body = new FormData();
    body.append("files", JSON.stringify(described));
    body.append("place", place);
    body.append("hasFolder", hasFolder);
    body.append("mount", place && chooseShownMount());
    files.forEach((file) => body.append("content", file, "file"));
    change("pictures", { method: "POST", body });
  }
}

/** The files that lie directly in a folder. Its subfolders may well be other patients'. */
async function filesIn(folder) {
  const reader = folder.createReader();
  const next = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  const entries = [];
  for (let more = await next(); more.length; more = await next()) {
    entries.push(...more);
  }
  if (entries.some((entry) => entry.isDirectory)) {
    throw new Error(`${folder.name} holds other folders; drop the pictures themselves`);
  }
  return Promise.all(entries.map((entry) => new Promise((resolve, reject) => entry.file(resolve, reject))));
}

function dropped(item) {
  const entry = item.webkitGetAsEntry();
  return entry?.isDirectory ? filesIn(entry) : [item.getAsFile()];
}

function holdsFiles(event) {
  return event.dataTransfer.types.includes("Files");
}

for (const name of ["dragenter", "dragover"]) {
  window.addEventListener(name, (event) => {
    if (holdsFiles(event)) {
      event.preventDefault();
      byId("drop-cover").hidden = byId("add").disabled;
    }
  });
}
window.addEventListener("dragleave", (event) => {
  const hasLeftThePage = event.relatedTarget === null;
  if (hasLeftThePage) {
    byId("drop-cover").hidden = true;
  }
});
window.addEventListener("drop", (event) => {
  event.preventDefault();
  byId("drop-cover").hidden = true;
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  const place = event.target.closest?.("[data-place]")?.dataset.place;
  const hasFolder = items.some((item) => item.webkitGetAsEntry()?.isDirectory);
  Promise.all(items.map(dropped)).then(
    (found) => upload(found.flat(), place, hasFolder),
    (error) => complain(error.message),
  );
});
byId("files").addEventListener("change", (event) => {
  upload([...event.target.files]);
  event.target.value = "";
});
for (const id of ["add", "choose"]) {
  byId(id).addEventListener("click", () => byId("files").click());
}

onChange((state) => {
  byId("add").disabled = state.phase !== "editing" || isOver();
  byId("choose").disabled = byId("add").disabled;
});
