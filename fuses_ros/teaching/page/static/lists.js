// The list of classes and the strip of frames. Users' text is only ever set as text.

const $ = (id) => document.getElementById(id);

export class ClassList {
  // `onEdit(edit)` saves an edit, and `onPick(id)` chooses a class to mark with.
  constructor(onEdit, onPick) {
    Object.assign(this, { onEdit, onPick, rows: new Map() });
  }

  show(classes, pickedId, advice) {
    for (const [id, row] of this.rows) {
      if (classes.some((entry) => entry.id === id)) continue;
      row.remove();
      this.rows.delete(id);
    }
    classes.forEach((entry, index) => {
      const row = this.rows.get(entry.id) ?? this.addRow(entry.id, index);
      const part = (name) => row.querySelector(`.${name}`);
      if (row.ariaCurrent === "false" && entry.id === pickedId) row.scrollIntoView({ block: "nearest" });
      row.ariaCurrent = String(entry.id === pickedId);
      part("pick").firstChild.textContent = index < 10 ? (index + 1) % 10 : "";
      if (part("name").readOnly) part("name").value = entry.name;
      if (document.activeElement !== part("color")) part("color").value = entry.color;
      part("drivable").checked = entry.drivable;
      const few = advice.few.includes(entry.id) ? "too few marks" : "";
      part("lack").textContent = advice.unmarked.includes(entry.id) ? "no marks yet" : few;
      const roles = { pick: "Mark", color: "Colour of", name: "Name of", rename: "Rename", remove: "Remove", drivable: "Drive on" };
      for (const [name, role] of Object.entries(roles)) part(name).ariaLabel = `${role} ${entry.name}`;
    });
  }

  addRow(id, index) {
    const row = $("class-row").content.firstElementChild.cloneNode(true);
    const [name, color, drivable] = ["name", "color", "drivable"].map((part) => row.querySelector(`.${part}`));
    const save = () => this.onEdit({ edit: "class", id, name: name.value, color: color.value, drivable: drivable.checked });
    let before = "";
    const rename = () => {
      [before, name.readOnly] = [name.value, false];
      name.focus();
      name.select();
    };
    name.ondblclick = row.querySelector(".rename").onclick = rename;
    name.onkeydown = (event) => {
      if (event.key === "Escape" && !name.readOnly) name.value = before;
      if (event.key === "Enter" || event.key === "Escape") name.blur();
    };
    name.onblur = () => {
      if (!name.readOnly && name.value !== before) save();
      name.readOnly = true;
    };
    color.onchange = drivable.onchange = save;
    row.querySelector(".remove").onclick = () => this.onEdit({ edit: "remove_class", id });
    row.onclick = (event) => event.target.closest(".remove, .drivable") || this.onPick(id);
    $("classes").insertBefore(row, $("classes").children[index] ?? null);
    this.rows.set(id, row);
    return row;
  }
}

export class FrameStrip {
  // `onPick(id)` goes to a frame, and `onMore()` to where others can be added.
  constructor(onPick, onMore) {
    Object.assign(this, { onPick, buttons: [] });
    this.more = Object.assign(document.createElement("button"), { id: "more", textContent: "Add a frame", onclick: onMore });
    $("frames").append(this.more);
  }

  show(frames, shownId, doubtfulId) {
    for (const frame of frames) {
      const button = (this.buttons[frame.id] ??= this.addButton(frame));
      if (button.ariaCurrent !== "true" && frame.id === shownId) button.scrollIntoView({ inline: "nearest" });
      button.ariaCurrent = String(frame.id === shownId);
      button.classList.toggle("doubtful", frame.id === doubtfulId);
      button.lastChild.textContent = frame.strokes || "";
      button.title = `Frame ${frame.position + 1}. Marks: ${frame.strokes}`;
    }
  }

  addButton({ id, width, height }) {
    const button = document.createElement("button");
    const image = Object.assign(new Image(), { src: `frames/${id}/image?thumbnail`, alt: `Frame ${id + 1}` });
    image.style.aspectRatio = `${width} / ${height}`;
    button.append(image, document.createElement("span"));
    button.onclick = () => this.onPick(id);
    this.more.before(button);
    return button;
  }
}
