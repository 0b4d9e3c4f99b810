// The dialogs: the recordings with the robot's settings, the doubts before Finish, and its result.

import { $, counted, element, fill, fillList, removing } from "./dom.js";

export function showProject(project, save) {
  const framesOf = (id) => project.frames.filter((frame) => frame.recording === id).length;
  const recordings = project.recordings.map((entry) => ({ ...entry, frames: framesOf(entry.id) }));
  fill($("recordings"), recordings, ({ id, name, rotate, frames }) => {
    const row = element("li");
    const turned = rotate ? `, turned by ${rotate}°` : "";
    const onclick = removing(() => ($("project").close(), save({ edit: "remove_recording", id })));
    row.append(element("span", { textContent: `${name}: ${counted(frames, "frame")}${turned}` }));
    row.append(element("button", { textContent: "Remove", ariaLabel: `Remove ${name}`, onclick }));
    return row;
  });
  $("rotate").value = project.rotate;
  const { size, backbone, float32 } = project.model;
  $("model").textContent = `--size ${size} --backbone ${backbone}${float32 ? " --float32" : ""}`;
  const lines = Object.entries(project.settings).map(([name, value]) => `${name}: ${value}`);
  $("settings").textContent = lines.join("\n") || "All are at their defaults.";
  fillList($("all-notes"), [...project.notes, ...project.warnings]);
}

export function showDoubts(sentences) {
  fillList($("unready-text"), sentences);
  $("unready").showModal();
}

export function showResult({ commands, warnings }) {
  if ($("done").open) return;
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
  fill($("commands"), commands, (textContent) => element("pre", { textContent }));
  fillList($("done-warnings"), warnings);
  $("done").showModal();
}
