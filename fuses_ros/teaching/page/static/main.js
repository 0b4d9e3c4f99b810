// The page's state, and what each control does to it.

import { showDoubts, showProject, showResult } from "./dialogs.js";
import { $, counted, fill, fillList, removing } from "./dom.js";
import { listenToKeys } from "./keys.js";
import { ClassList, FrameStrip } from "./lists.js";
import { Outbox } from "./outbox.js";
import { coalesced, get, getImage, pause, post } from "./server.js";
import { Stage } from "./stage.js";

const BEAT_SECONDS = 1.5; // between two questions to the server, which also show other tabs' edits
const SILENCE_SECONDS = 4;
const MOST_NAMED = 5;

let project = await firstProject();
let advice = { unmarked: [], few: [], rings: [] };
let ring = 0; // which of those is shown
const newest = project.frames.find((frame) => frame.recording === project.frames.at(-1).recording);
let frameId = frameWith(Number(sessionStorage[project.id]))?.id ?? newest.id;
let classId = project.classes[0]?.id;
let erasing = false;
let previewing = false;
let shown = {}; // the frame on the stage, which lags behind `wanted` while that loads
let silence = null; // the last question's failure
let isStale = false; // whether a picture or the advice has failed to come
let refusals = []; // since the user's last edit
const dismissed = new Set(); // notes

const outbox = new Outbox(project.id, onOutbox);
const tabs = new BroadcastChannel(`fuses teach ${location.pathname}`);
const stage = new Stage(pen, saveStroke);
const classList = new ClassList(save, pickClass);
const strip = new FrameStrip(goToFrame, () => preview(true));

function frameWith(id) {
  return project.frames.find((frame) => frame.id === id);
}

const pickedClass = () => project.classes.find((entry) => entry.id === classId);
const pickedRecording = () => project.recordings.find(({ id }) => String(id) === $("recording").value);
const isShown = ({ path, rotate }) => path === shown.path && rotate === shown.rotate;

function wanted() {
  if (previewing) return { path: `recordings/${$("recording").value}/${$("position").value}`, rotate: pickedRecording()?.rotate };
  return { path: `frames/${frameId}`, rotate: frameWith(frameId)?.rotate, frame: frameId };
}

function namesOf(ids) {
  const names = project.classes.filter(({ id }) => ids.includes(id)).map(({ name }) => name);
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
  return names.slice(0, MOST_NAMED).join(", ") + more;
}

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
  const few = advice.few.length ? ` Too few marks: ${namesOf(advice.few)}.` : "";
  return `Click in the middle of the largest mistakes, or in the ring.${few}`;
}

// The classes as they will be once this tab's edits are saved.
function shownClasses() {
  const changes = outbox.items.map(({ body }) => body).filter(({ edit }) => edit === "class" || edit === "cost");
  return project.classes.map((entry) => Object.assign({}, entry, ...changes.filter(({ id }) => id === entry.id)));
}

function renderSaving() {
  const [unsaved, trouble] = [outbox.items.length, outbox.problem ?? silence];
  const settled = refusals.length ? `${counted(refusals.length, "edit")} refused` : "Saved";
  $("saved").textContent = !unsaved ? settled : trouble ? `${counted(unsaved, "edit")} not saved` : `Saving ${counted(unsaved, "edit")}`;
  $("saved").classList.toggle("trouble", Boolean(unsaved ? trouble : refusals.length));
  const kept = unsaved ? `${counted(unsaved, "edit")} not saved: this browser keeps them, and sends them as soon as it can.` : "All edits so far are saved.";
  $("link").textContent = trouble ? `${trouble.message.replace(/\.?$/, ".")} ${kept}` : "";
  $("link").hidden = !trouble || Boolean(project.finished);
  $("done-unsaved").textContent = unsaved ? `The model lacks this tab's last ${counted(unsaved, "edit")}. Run the command again, and this browser sends them.` : "";
}

function render() {
  const doubt = advice.rings[ring];
  document.body.classList.toggle("preview", previewing);
  const pressed = { "mark-view": !previewing, "preview-view": previewing, brush: !erasing, eraser: erasing };
  for (const [id, isPressed] of Object.entries(pressed)) $(id).ariaPressed = String(isPressed);
  classList.show(shownClasses(), erasing ? null : classId, advice);
  strip.show(project.frames, frameId, doubt?.frame);
  stage.point(doubt?.frame === frameId ? doubt : null);
  showProject(project, save);
  renderSaving();
  const notes = [...project.notes, ...project.warnings].filter((note) => !dismissed.has(note));
  fillList($("note-list"), notes);
  $("notes").hidden = !notes.length;
  $("hint").textContent = hint();
  $("next").hidden = !doubt;
  for (const action of ["undo", "redo"]) {
    $(action).disabled = !project[action] && !outbox.items.length;
    $(action).title = project[action] ?? "";
  }
  $("overlay").style.opacity = $("opacity").value / 100;
  $("position-text").value = `${Number($("position").value) + 1} of ${Number($("position").max) + 1}`;
}

// Each layer loads by itself, so that a slow fit holds up neither the photo nor the next stroke.
function layerLoader(layer) {
  return coalesced(async () => {
    const [at, { revision }] = [shown, project];
    if (!isShown(wanted()) || (previewing && layer === "marks")) return;
    const blob = await loading(layer, at, `${at.path}/${layer}`);
    if (!blob || at !== shown) return;
    stage.show(layer, blob);
    if (layer === "marks") stage.dry(revision);
    $(layer).dataset.shows = `${at.path}@${revision}`;
  });
}

// Gives null for a failure that no longer matters, as of a frame that has been removed since.
async function loading(layer, at, path) {
  $(layer).classList.add("loading");
  try {
    return await getImage(path);
  } catch (problem) {
    if (problem.refused) takeProject(await get("project"));
    if (at.path === wanted().path) throw problem;
    return null;
  } finally {
    $(layer).classList.remove("loading");
  }
}

const [loadMarks, loadOverlay] = ["marks", "overlay"].map(layerLoader);

const loadPhoto = coalesced(async () => {
  const at = wanted();
  const photo = !isShown(at) && (await loading("photo", at, `${at.path}/image`));
  if (!photo) return;
  const { width, height } = await createImageBitmap(photo);
  stage.turnTo(at.frame, width, height);
  stage.show("photo", photo);
  for (const layer of ["overlay", "marks"]) stage.show(layer, null);
  shown = at;
});

const loadAdvice = coalesced(async () => {
  const answer = await get("advice");
  if (JSON.stringify(answer) !== JSON.stringify(advice)) [advice, ring] = [answer, 0];
  render();
});

function failed(problem) {
  if (problem.refused) tell(problem);
  else isStale = true;
}

async function refresh() {
  render();
  if (project.finished) return;
  isStale = false;
  await loadPhoto()
    .then(() => Promise.all([loadMarks(), loadOverlay()]))
    .catch(failed);
  loadAdvice().catch(failed);
}

function takeProject(answer) {
  if (answer.revision < project.revision || project.finished) return;
  const [isNew, place] = [answer.revision > project.revision, project.frames.indexOf(frameWith(frameId))];
  project = answer;
  if (!pickedClass()) classId = project.classes[0]?.id;
  if (!frameWith(frameId)) frameId = (project.frames[place] ?? project.frames.at(-1))?.id;
  if (!pickedRecording()) previewing = false;
  if (project.finished) {
    tabs.postMessage(project);
    showResult(project.finished);
  }
  listRecordings();
  if (isNew || isStale) refresh();
  else render();
}

function listRecordings() {
  const picked = pickedRecording();
  fill($("recording"), project.recordings, ({ id, name }) => new Option(name, id));
  $("recording").value = picked?.id ?? frameWith(frameId)?.recording;
}

async function firstProject() {
  for (;;) {
    try {
      return await get("project", SILENCE_SECONDS);
    } catch (problem) {
      Object.assign($("link"), { textContent: problem.message, hidden: false });
      await pause(BEAT_SECONDS);
    }
  }
}

async function beat() {
  while (!project.finished) {
    await pause(BEAT_SECONDS);
    try {
      const answer = await get("project", SILENCE_SECONDS);
      silence = null;
      takeProject(answer);
      outbox.adopt(2 * SILENCE_SECONDS);
    } catch (problem) {
      silence = problem;
      renderSaving();
    }
  }
}

function onOutbox(answer, refusal) {
  if (refusal) tell(new Error([...new Set((refusals = [...refusals, refusal.message]))].join("; ")));
  if (answer) silence = null;
  if (answer) takeProject(answer);
  render();
}

function send(path, body) {
  refusals = [];
  tell(null);
  return outbox.add(path, body);
}

async function save(edit) {
  const answer = await send("edits", edit);
  if (answer?.did && edit.edit.startsWith("remove") && !refusals.length) tell(`${answer.did.replace("removing", "Removed")}. Undo takes that back.`);
  return answer;
}

function pen() {
  if (previewing || !isShown(wanted())) return null;
  const stroke = { edit: "stroke", frame: frameId, rotate: shown.rotate, class_id: erasing ? null : classId };
  if (erasing || pickedClass()) return { stroke, color: erasing ? null : pickedClass().color };
  tell(new Error("Add a class first."));
  return null;
}

// Resolves with the revision from which the marks show it, or with 0 if they never will.
async function saveStroke({ stroke }, points, radius) {
  return (await save({ ...stroke, radius, points })) ? project.revision : 0;
}

function pickClass(id) {
  if (id === undefined) return;
  stage.release();
  [classId, erasing] = [id, false];
  render();
}

function pickEraser(isWanted) {
  stage.release();
  erasing = isWanted;
  render();
}

function goToFrame(id) {
  if (!frameWith(id)) return;
  stage.release();
  if (id !== frameId) stage.fit();
  [frameId, sessionStorage[project.id], previewing] = [id, id, false];
  refresh();
}

// If the ring is in view already, the user cannot tell what is in it, and gets the next.
function showDoubt() {
  if (!previewing && stage.zoom === 1 && advice.rings[ring]?.frame === frameId) ring = (ring + 1) % advice.rings.length;
  stage.fit();
  goToFrame(advice.rings[ring]?.frame);
}

async function undoOrRedo(action, done) {
  stage.release();
  if (!project[action] && !outbox.items.length) return tell(`There is nothing to ${action}.`);
  const answer = await save({ edit: action });
  if (answer?.did && !refusals.length) tell(`${done} ${answer.did}.`);
  if (!outbox.items.length) goToFrame(answer?.frame); // so that the user sees what has changed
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

async function preview(isWanted) {
  stage.release();
  tell(null);
  previewing = isWanted;
  try {
    if (isWanted && $("position").dataset.recording !== $("recording").value) await openRecording();
  } catch (problem) {
    tell(problem);
    for (const layer of ["photo", "overlay"]) stage.show(layer, null);
    shown = {};
    return render();
  }
  stage.fit();
  refresh();
}

async function addFrame() {
  if (previewing) goToFrame((await send(`${wanted().path}/add`))?.frame);
}

function removeFrame() {
  if (!previewing) save({ edit: "remove_frame", id: frameId });
}

async function addClass(event) {
  event.preventDefault();
  const [field, picked] = [$("new-name"), classId];
  const name = field.value;
  if (!name.trim()) return field.blur();
  field.value = "";
  if (document.activeElement === field) field.dataset.added = "yes";
  const answer = await save({ edit: "class", name });
  if (!answer && refusals.length) field.value ||= name;
  if (classId === picked || field.dataset.added) pickClass(answer?.class_id);
}

async function askToFinish() {
  stage.release();
  await Promise.race([outbox.drain(), pause(SILENCE_SECONDS)]);
  if (outbox.items.length) return tell(new Error("Finish must wait until all edits are saved."));
  try {
    await loadAdvice();
  } catch (problem) {
    return project.finished || tell(problem);
  }
  if (project.classes.length - advice.unmarked.length < 2) return tell(new Error("Mark at least two classes first."));
  const never = advice.unmarked.length ? [`with no marks, these will never be predicted: ${namesOf(advice.unmarked)}`] : [];
  const few = advice.few.length ? [`these have too few marks: ${namesOf(advice.few)}`] : [];
  const doubts = [...project.ground_warnings, ...never, ...few, ...project.warnings];
  if (project.finished) return;
  if (doubts.length) showDoubts(doubts);
  else finish();
}

async function finish() {
  $("unready").close();
  Object.assign($("finish"), { disabled: true, textContent: "Writing the model" });
  try {
    takeProject(await post("finish", {}, 600));
  } catch (problem) {
    const unknown = new Error("Finish got no answer. If the model is written, the terminal says so.");
    if (!project.finished) tell(problem.silent ? unknown : problem);
  }
  Object.assign($("finish"), { disabled: Boolean(project.finished), textContent: "Finish" });
}

function step(slider, by) {
  slider.value = Number(slider.value) + by;
  slider.dispatchEvent(new Event("input"));
}

const neighbour = (entries, id, by) => entries[entries.findIndex((entry) => entry.id === id) + by]?.id;
const stepFrame = (by) => (previewing ? step($("position"), by) : goToFrame(neighbour(project.frames, frameId, by)));
const stepClass = (by) => pickClass(neighbour(project.classes, classId, by));

const BUTTONS = {
  "mark-view": () => preview(false),
  "preview-view": () => preview(true),
  brush: () => pickEraser(false),
  eraser: () => pickEraser(true),
  undo: () => undoOrRedo("undo", "Undid"),
  redo: () => undoOrRedo("redo", "Redid"),
  next: showDoubt,
  "zoom-in": () => stage.zoomBy(1.5),
  "zoom-out": () => stage.zoomBy(1 / 1.5),
  "zoom-fit": () => stage.fit(),
  "add-frame": addFrame,
  "remove-frame": removing(removeFrame),
  "show-project": () => $("project").showModal(),
  "show-keys": () => $("keys").showModal(),
  dismiss: () => ([...project.notes, ...project.warnings].forEach((note) => dismissed.add(note)), render()),
  finish: askToFinish,
  "finish-anyway": finish,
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
  z: BUTTONS.undo,
  y: BUTTONS.redo,
  n: showDoubt,
  a: addFrame,
  delete: removeFrame,
  p: () => preview(!previewing),
  h: () => document.body.classList.add("bare"),
  "?": BUTTONS["show-keys"],
};
[..."1234567890"].forEach((digit, index) => (KEYS[digit] = () => pickClass(project.classes[index]?.id)));

for (const [id, action] of Object.entries(BUTTONS)) $(id).onclick = action;
listenToKeys(KEYS);
tabs.onmessage = ({ data }) => takeProject(data); // a tab in the background asks seldom
$("new-class").onsubmit = addClass;
$("opacity").oninput = render;
$("position").oninput = () => (tell(null), refresh());
$("recording").onchange = () => preview(true);
$("rotate").onchange = () => save({ edit: "settings", values: { rotate: Number($("rotate").value) } });
$("done").oncancel = (event) => event.preventDefault();
for (const end of ["keyup", "blur"]) addEventListener(end, () => document.body.classList.remove("bare"));
addEventListener("beforeunload", (event) => outbox.items.length && event.preventDefault());

$("project-name").textContent = project.name;
document.title = `${project.name} - fuses teach`;
if (!project.classes.length) $("new-name").focus();
const leftOver = outbox.adopt(0);
if (leftOver) tell(`This browser had kept ${counted(leftOver, "unsaved edit")}, which it sends now.`);
listRecordings();
if (project.finished) showResult(project.finished);
refresh();
beat();
