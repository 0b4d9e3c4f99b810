// The keyboard. A key is a shortcut unless the user means it for the control that has the focus.

import { $ } from "./dom.js";

const REPEATING = ["arrowleft", "arrowright", "arrowup", "arrowdown", "[", "]", "+", "=", "-"];

let tabbed = false; // whether the focus was last moved with the keyboard

function nameOf(event) {
  const key = event.key.toLowerCase();
  if (key === "z") return event.shiftKey ? "y" : "z";
  // Some keyboards need AltGr for a bracket, and Windows reports that as Ctrl and Alt.
  const isModified = (event.ctrlKey || event.metaKey || event.altKey) && !"[]y".includes(key);
  return isModified ? "" : key;
}

function isForControl(event, key) {
  const { target } = event;
  // Just after a class is added, a letter begins the next name, and any other key is a shortcut.
  if (target === $("new-name") && !target.value && target.dataset.added) return /^[a-z]$/.test(key) && !event.ctrlKey && !event.metaKey;
  if (target.matches("#new-name, .name:read-write, .cost")) return true;
  return tabbed && target.matches("select, [type=range]") && key.startsWith("arrow");
}

// `shortcuts` has an action for each key, in lower case.
export function listenToKeys(shortcuts) {
  addEventListener("pointerdown", () => (tabbed = false), true);
  addEventListener("keydown", (event) => {
    const key = nameOf(event);
    tabbed ||= key === "tab";
    if (key === "escape") event.target.blur?.();
    if (!Object.hasOwn(shortcuts, key) || document.querySelector("dialog[open]") || isForControl(event, key)) return;
    event.preventDefault();
    if (event.target === $("new-name")) event.target.blur();
    if (!event.repeat || REPEATING.includes(key)) shortcuts[key]();
  });
  $("new-name").addEventListener("blur", () => delete $("new-name").dataset.added);
  $("stage").addEventListener("pointerenter", () => $("new-name").dataset.added && !$("new-name").value && $("new-name").blur());
}
