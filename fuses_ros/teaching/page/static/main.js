// The page's state, and what each control does to it.

import { ClassList, FrameStrip } from "./lists.js";
import { coalesced, get, getImage, post } from "./server.js";
import { Stage } from "./stage.js";

const $ = (id) => document.getElementById(id);

let project = await get("project");
let advice = { unmarked: [], few: [], next: null };
const newest = project.frames.find((frame) => frame.recording === project.frames.at(-1).recording);
let frameId = project.frames[Number(sessionStorage.frame)]?.id ?? newest.id;
let classId = project.classes[0]?.id;
let erasing = false;
let previewing = false;
let unsaved = 0;
let shownPath = ""; // of the frame on the stage, which lags behind `wantedPath` while that loads

const stage = new Stage(pen, saveStroke);
const classList = new ClassList(save, pickClass);
const strip = new FrameStrip(goToFrame, () => preview(true));

const pickedClass = () => project.classes.find((entry) => entry.id === classId);
const namesOf = (ids) => project.classes.filter((c) => ids.includes(c.id)).map((c) => c.name).join(", ");
const previewPath = () => `recordings/${$("recording").value}/${$("position").value}`;
const wantedPath = () => (previewing ? previewPath() : `frames/${frameId}`);

// Shows an error, or a plain notice if it is a string; or nothing.
function tell(problem) {
  $("problem").textContent = problem?.message ?? problem;
  $("problem").classList.toggle("notice", typeof problem === "string");
  $("problem").hidden = !problem;
}

function hint() {
  if (project.classes.length < 2) return "Name what the robot should tell apart, such as path, grass and other. Every pixel gets one of your classes.";
  if (previewing) return "These are the labels that the robot would get. If they are wrong, mark this frame.";
  if (advice.unmarked.length) return `Pick a class, and click on it in any frame. Still to mark: ${namesOf(advice.unmarked)}.`;
  return "Now click in the middle of the largest mistakes, a few in each frame, until every class has five or more. The ring shows where the model is least sure.";
}

function render() {
  document.body.classList.toggle("preview", previewing);
  const pressed = { "mark-view": !previewing, "preview-view": previewing, brush: !erasing, eraser: erasing };
  for (const [id, isPressed] of Object.entries(pressed)) $(id).ariaPressed = String(isPressed);
  classList.show(project.classes, erasing ? null : classId, advice);
  strip.show(project.frames, frameId, advice.next?.frame);
  stage.point(advice.next?.frame === frameId ? advice.next : null);
  $("hint").textContent = hint();
  $("next").hidden = !advice.next;
  $("undo").disabled = !project.undo;
  $("overlay").style.opacity = $("opacity").value / 100;
  $("position-text").value = `${Number($("position").value) + 1} of ${Number($("position").max) + 1}`;
}

// Each layer loads by itself, so that a slow fit holds up neither the photo nor the next stroke.
function layerLoader(layer) {
  return coalesced(async () => {
    const [path, { revision }] = [shownPath, project];
    if (path !== wantedPath() || (previewing && layer === "marks")) return;
    $(layer).classList.add("loading");
    const blob = await getImage(`${path}/${layer}`).finally(() => $(layer).classList.remove("loading"));
    if (path !== shownPath) return;
    stage.show(layer, blob);
    $(layer).dataset.shows = `${path}@${revision}`;
  });
}

const [loadMarks, loadOverlay] = ["marks", "overlay"].map(layerLoader);

const loadPhoto = coalesced(async () => {
  const path = wantedPath();
  if (path === shownPath) return;
  $("photo").classList.add("loading");
  const photo = await getImage(`${path}/image`).finally(() => $("photo").classList.remove("loading"));
  const { width, height } = await createImageBitmap(photo);
  stage.resize(width, height);
  stage.show("photo", photo);
  for (const layer of ["overlay", "marks"]) stage.show(layer, null);
  shownPath = path;
});

const loadAdvice = coalesced(async () => {
  advice = await get("advice");
  render();
});

async function refresh() {
  render();
  await loadPhoto()
    .then(() => Promise.all([loadMarks(), loadOverlay()]))
    .catch(tell);
  loadAdvice().catch(tell);
}

// Saves a change, and says whether that worked.
async function send(path, body) {
  let [saved, lost] = [true, false];
  unsaved += 1;
  $("saved").textContent = "Saving";
  try {
    project = await post(path, body);
    tell(null);
  } catch (problem) {
    [saved, lost] = [false, !problem.refused];
    tell(problem);
  }
  unsaved -= 1;
  if (!unsaved) $("saved").textContent = lost ? "Not saved" : "Saved";
  if (!pickedClass()) classId = project.classes[0]?.id;
  return saved;
}

async function save(edit) {
  const removed = edit.edit === "remove_class" && namesOf([edit.id]);
  if (!(await send("edits", edit))) return render();
  if (removed) tell(`Removed ${removed} and its marks. Undo brings them back.`);
  await refresh();
}

function pen() {
  if (previewing || shownPath !== wantedPath()) return null;
  if (erasing) return { radius: Number($("size").value) };
  if (pickedClass()) return { radius: Number($("size").value), color: pickedClass().color };
  tell(new Error("Add a class first, on the left."));
  return null;
}

function saveStroke(points, radius) {
  return save({ edit: "stroke", frame: frameId, class_id: erasing ? null : classId, radius, points });
}

function pickClass(id) {
  if (id === undefined) return;
  stage.release();
  [classId, erasing] = [id, false];
  render();
}

function pickEraser(wanted) {
  stage.release();
  erasing = wanted;
  render();
}

function goToFrame(id) {
  if (!project.frames[id]) return;
  stage.release();
  if (id !== frameId) stage.fit();
  [frameId, sessionStorage.frame, previewing] = [id, id, false];
  refresh();
}

function showDoubt() {
  stage.fit();
  goToFrame(advice.next?.frame);
}

function undo() {
  stage.release();
  if (!project.undo && !unsaved) return;
  if (!unsaved) goToFrame(project.undo.frame); // so that the user sees what goes
  save({ edit: "undo" });
}

// Starts in the middle of the longest stretch that has no frame in the project.
async function openRecording() {
  const recording = Number($("recording").value);
  const { count } = await get(`recordings/${recording}`);
  const taken = project.frames.filter((frame) => frame.recording === recording).map((frame) => frame.position);
  const ends = [-1, ...taken.sort((a, b) => a - b), count];
  const gaps = ends.slice(1).map((end, index) => end - ends[index]);
  const widest = gaps.indexOf(Math.max(...gaps));
  $("position").max = count - 1;
  $("position").value = Math.floor(ends[widest] + gaps[widest] / 2);
  $("position").dataset.recording = recording;
}

async function preview(wanted) {
  stage.release();
  tell(null);
  previewing = wanted;
  try {
    if (wanted && $("position").dataset.recording !== $("recording").value) await openRecording();
  } catch (problem) {
    tell(problem);
    for (const layer of ["photo", "overlay"]) stage.show(layer, null);
    shownPath = "";
    return render();
  }
  stage.fit();
  refresh();
}

async function addFrame() {
  if (previewing && (await send(`${previewPath()}/add`))) goToFrame(project.added);
}

async function addClass(event) {
  event.preventDefault();
  const name = $("new-name").value;
  if (!name.trim()) return $("new-name").blur();
  $("new-name").value = "";
  if (!(await send("edits", { edit: "class", name }))) return void ($("new-name").value ||= name);
  pickClass(project.classes.at(-1).id);
  refresh();
}

async function askToFinish() {
  await loadAdvice().catch(tell);
  if (!advice.next) return tell(new Error("Mark at least two classes first."));
  const never = advice.unmarked.length ? `With no marks, these will never be predicted: ${namesOf(advice.unmarked)}. ` : "";
  const few = advice.few.length ? `These have too few marks: ${namesOf(advice.few)}.` : "";
  $("unready-text").textContent = never + few;
  if (never || few) $("unready").showModal();
  else finish();
}

async function finish() {
  $("unready").close();
  Object.assign($("finish"), { disabled: true, textContent: "Writing the model" });
  try {
    const { commands } = await post("finish");
    $("commands").append(...commands.map((textContent) => Object.assign(document.createElement("pre"), { textContent })));
    $("done").showModal();
  } catch (problem) {
    Object.assign($("finish"), { disabled: false, textContent: "Finish" });
    tell(problem);
  }
}

function step(slider, by) {
  slider.value = Number(slider.value) + by;
  slider.dispatchEvent(new Event("input"));
}

const stepFrame = (by) => (previewing ? step($("position"), by) : goToFrame(frameId + by));
const stepClass = (by) => pickClass(project.classes[project.classes.indexOf(pickedClass()) + by]?.id);

const BUTTONS = {
  "mark-view": () => preview(false),
  "preview-view": () => preview(true),
  brush: () => pickEraser(false),
  eraser: () => pickEraser(true),
  undo,
  next: showDoubt,
  "zoom-in": () => stage.zoomBy(1.5),
  "zoom-out": () => stage.zoomBy(1 / 1.5),
  "zoom-fit": () => stage.fit(),
  "add-frame": addFrame,
  finish: askToFinish,
  "finish-anyway": finish,
  "go-on": () => $("unready").close(),
};
const KEYS = {
  arrowleft: () => stepFrame(-1),
  arrowright: () => stepFrame(1),
  arrowup: () => stepClass(-1),
  arrowdown: () => stepClass(1),
  "[": () => step($("size"), -2),
  "]": () => step($("size"), 2),
  "+": BUTTONS["zoom-in"],
  "=": BUTTONS["zoom-in"],
  "-": BUTTONS["zoom-out"],
  f: BUTTONS["zoom-fit"],
  b: BUTTONS.brush,
  e: BUTTONS.eraser,
  z: undo,
  n: showDoubt,
  a: addFrame,
  p: () => preview(!previewing),
  h: () => document.body.classList.add("bare"),
};
[..."1234567890"].forEach((digit, index) => (KEYS[digit] = () => pickClass(project.classes[index]?.id)));

function onKey(event) {
  const key = event.key.toLowerCase();
  const typing = event.target.matches("#new-name, .name:read-write, select") || document.querySelector("dialog[open]");
  // Some keyboards need AltGr for a bracket, and Windows reports that as Ctrl and Alt.
  const modified = (event.ctrlKey || event.metaKey || event.altKey) && !"[]".includes(key);
  if (key === "escape") event.target.blur?.();
  if (typing || !Object.hasOwn(KEYS, key) || (modified && key !== "z") || (key === "z" && event.shiftKey)) return;
  event.preventDefault();
  KEYS[key]();
}

for (const [id, action] of Object.entries(BUTTONS)) $(id).onclick = action;
$("new-class").onsubmit = addClass;
$("opacity").oninput = render;
$("position").oninput = () => (tell(null), refresh());
$("recording").onchange = () => preview(true);
$("recording").append(...project.recordings.map((name, id) => new Option(name, id)));
$("done").oncancel = (event) => event.preventDefault();
addEventListener("keydown", onKey);
for (const end of ["keyup", "blur"]) addEventListener(end, () => document.body.classList.remove("bare"));
addEventListener("beforeunload", (event) => unsaved && event.preventDefault());

$("project-name").textContent = project.name;
document.title = `${project.name} - fuses teach`;
if (!project.classes.length) $("new-name").focus();
refresh();
