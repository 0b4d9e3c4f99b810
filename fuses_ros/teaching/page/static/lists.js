// The list of classes and the strip of frames.

import { $, element, removing } from "./dom.js";

const COSTS = { stands: null, drivable: 0, costly: 60, forbidden: 100 };
const ROLES = { pick: "Mark", color: "Colour of", name: "Name of", rename: "Rename", remove: "Remove", kind: "Kind of", cost: "Cost of" };

export const kindOf = (cost) => Object.keys(COSTS).find((kind) => COSTS[kind] === cost) ?? "costly";

// Keeps one child of `parent` for each item, in their order, and returns those children.
function childrenFor(parent, items, children, make) {
  for (const [id, child] of children) {
    if (items.some((item) => item.id === id)) continue;
    child.remove();
    children.delete(id);
  }
  return items.map(({ id }, index) => {
    if (!children.has(id)) children.set(id, parent.insertBefore(make(id), parent.children[index] ?? null));
    return children.get(id);
  });
}

export class ClassList {
  // `onEdit(edit)` saves an edit, and `onPick(id)` chooses a class to mark with.
  constructor(onEdit, onPick) {
    Object.assign(this, { onEdit, onPick, rows: new Map() });
  }

  show(classes, pickedId, advice) {
    childrenFor($("classes"), classes, this.rows, (id) => this.newRow(id)).forEach((row, index) => {
      const entry = classes[index];
      const part = (name) => row.querySelector(`.${name}`);
      if (row.ariaCurrent !== "true" && entry.id === pickedId) row.scrollIntoView({ block: "nearest" });
      row.ariaCurrent = String(entry.id === pickedId);
      const lack = advice.unmarked.includes(entry.id) ? "no marks yet" : advice.few.includes(entry.id) ? "too few marks" : "";
      const shown = JSON.stringify([entry, index, lack]);
      if (row.dataset.shows === shown) return;
      row.dataset.shows = shown;
      part("pick").firstChild.textContent = index < 10 ? (index + 1) % 10 : "";
      if (part("name").readOnly) part("name").value = part("text").dataset.name = entry.name;
      part("color").value = entry.color;
      row.dataset.kind = part("kind").value = entry.sky ? "sky" : kindOf(entry.cost);
      part("kind").disabled = entry.sky;
      if (!part("cost").dataset.typing) part("cost").value = entry.cost;
      part("lack").textContent = part("lack").title = lack;
      for (const [name, role] of Object.entries(ROLES)) part(name).ariaLabel = `${role} ${entry.name}`;
    });
  }

  // Each control sends its own value alone, since another tab may have changed the others.
  newRow(id) {
    const row = $("class-row").content.firstElementChild.cloneNode(true);
    const [name, color, kind, cost] = ["name", "color", "kind", "cost"].map((part) => row.querySelector(`.${part}`));
    const save = (edit) => this.onEdit({ id, ...edit });
    let before = "";
    name.ondblclick = row.querySelector(".rename").onclick = () => {
      if (!name.readOnly) return;
      [before, name.readOnly] = [name.value, false];
      name.focus();
      name.select();
    };
    name.oninput = () => (name.parentNode.dataset.name = name.value);
    name.onkeydown = (event) => {
      if (event.key === "Escape" && !name.readOnly) name.value = name.parentNode.dataset.name = before;
      if (event.key !== "Enter" && event.key !== "Escape") return;
      event.preventDefault();
      name.blur();
    };
    name.onblur = () => {
      const isChanged = !name.readOnly && name.value !== before;
      [name.readOnly, row.dataset.shows] = [true, ""];
      if (isChanged) save({ edit: "class", name: name.value });
    };
    color.onchange = () => save({ edit: "class", color: color.value });
    kind.onchange = () => save({ edit: "cost", cost: COSTS[kind.value] });
    cost.onchange = () => {
      delete cost.dataset.typing;
      if (cost.reportValidity()) save({ edit: "cost", cost: cost.valueAsNumber });
    };
    cost.onkeydown = (event) => event.key === "Enter" && cost.blur();
    cost.oninput = () => (cost.dataset.typing = "yes"); // an answer to an earlier edit must not replace it
    cost.onblur = () => {
      delete cost.dataset.typing;
      if (!cost.validity.valid) cost.value = JSON.parse(row.dataset.shows || "[{}]")[0].cost;
    };
    row.querySelector(".remove").onclick = removing(() => save({ edit: "remove_class" }));
    row.onclick = (event) => event.target.closest(".remove, .kind, .cost") || this.onPick(id);
    return row;
  }
}

export class FrameStrip {
  // `onPick(id)` goes to a frame, and `onMore()` to where others can be added.
  constructor(onPick, onMore) {
    Object.assign(this, { onPick, buttons: new Map() });
    $("frames").append(element("button", { id: "more", textContent: "Add a frame", onclick: onMore }));
  }

  show(frames, shownId, doubtfulId) {
    childrenFor($("frames"), frames, this.buttons, (id) => this.newButton(id)).forEach((button, index) => {
      const { id, name, width, height, rotate, strokes } = frames[index];
      const [image, count] = button.children;
      const path = `frames/${id}/image?thumbnail&rotate=${rotate}`;
      if (image.dataset.path !== path) image.src = image.dataset.path = path;
      image.style.aspectRatio = `${width} / ${height}`;
      if (button.ariaCurrent !== "true" && id === shownId) button.scrollIntoView({ block: "nearest", inline: "nearest" });
      button.ariaCurrent = String(id === shownId);
      button.classList.toggle("doubtful", id === doubtfulId);
      count.textContent = strokes || "";
      button.title = `${(image.alt = name)}. Marks: ${strokes}`;
    });
  }

  newButton(id) {
    const button = element("button", { onclick: () => this.onPick(id) });
    const image = element("img", { onerror: () => delete image.dataset.path }); // to be tried again
    button.append(image, element("span"));
    return button;
  }
}
