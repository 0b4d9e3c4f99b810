// The frame under its layers: zooming, moving and drawing. Places are in the frame's pixels, with
// (0, 0) at the centre of the first.

import { $ } from "./dom.js";

const MAX_ZOOM = 16;
const MAX_POINTS = 5000; // a longer stroke is sent in parts
const POINTER_RADIUS = 22; // on the screen

export class Stage {
  // `pen()` gives an object with the `color` to draw in, or with none to erase; or null.
  // `onStroke(pen, points, radius)` promises the revision for which `dry` removes the stroke's line.
  constructor(pen, onStroke) {
    Object.assign(this, { pen, onStroke, width: 1, height: 1, zoom: 1, x: 0, y: 0 });
    Object.assign(this, { pointers: new Map(), isMoving: false, driedTo: 0 });
    this.stroke = this.doubt = this.frame = null;
    const stage = (this.element = $("stage"));
    stage.addEventListener("pointerdown", (event) => this.press(event));
    stage.addEventListener("pointermove", (event) => this.move(event));
    stage.addEventListener("pointercancel", () => this.discard());
    stage.addEventListener("lostpointercapture", (event) => (this.pointers.delete(event.pointerId), this.release()));
    stage.addEventListener("contextmenu", (event) => event.preventDefault());
    stage.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    new ResizeObserver(() => this.layOut()).observe(stage);
  }

  // Shows an image, or none, as the layer `photo`, `overlay` or `marks`.
  show(layer, blob) {
    const image = $(layer);
    if (image.src) URL.revokeObjectURL(image.src);
    if (blob) image.src = URL.createObjectURL(blob);
    else image.removeAttribute("src");
  }

  // `frame` is an id, if the image is one of the project's. Others' unsaved strokes are hidden.
  turnTo(frame, width, height) {
    this.frame = frame;
    for (const line of $("wet").children) line.classList.toggle("away", line.dataset.frame !== String(frame));
    if (width === this.width && height === this.height) return;
    Object.assign(this, { width, height });
    $("ink").setAttribute("viewBox", `-0.5 -0.5 ${width} ${height}`);
    this.fit();
  }

  fit() {
    this.zoom = 1;
    this.layOut();
  }

  // Rings a place, given as shares of the frame's sides; or none.
  point(place) {
    this.doubt = place;
    this.layOut();
  }

  get scale() {
    const { clientWidth, clientHeight } = this.element;
    return this.zoom * Math.min(clientWidth / this.width, clientHeight / this.height);
  }

  // Zooms about a place on the stage, which stays where it is.
  zoomBy(factor, x = this.element.clientWidth / 2, y = this.element.clientHeight / 2) {
    const change = Math.min(Math.max(this.zoom * factor, 1), MAX_ZOOM) / this.zoom;
    this.zoom *= change;
    this.x = x - (x - this.x) * change;
    this.y = y - (y - this.y) * change;
    this.layOut();
  }

  layOut() {
    const [width, height] = [this.width * this.scale, this.height * this.scale];
    const keptInView = (at, spare) => (spare >= 0 ? spare / 2 : Math.min(Math.max(at, spare), 0));
    this.x = keptInView(this.x, this.element.clientWidth - width);
    this.y = keptInView(this.y, this.element.clientHeight - height);
    for (const [side, pixels] of Object.entries({ left: this.x, top: this.y, width, height })) {
      $("sheet").style[side] = `${pixels}px`;
    }
    $("sheet").classList.toggle("close", this.scale > 3);
    const { across = 0, down = 0 } = this.doubt ?? {};
    const radius = this.doubt && this.scale ? POINTER_RADIUS / this.scale : 0;
    placeCircle($("pointer"), [across * this.width, down * this.height], radius);
  }

  placeOf(event) {
    const { left, top } = $("sheet").getBoundingClientRect();
    const offsets = [event.clientX - left, event.clientY - top];
    return offsets.map((offset) => Math.floor(offset / this.scale));
  }

  // The frame's pixels that the brush covers: an odd number across, so that it has a middle.
  // It keeps its size on the screen, so zooming in makes it finer.
  get radius() {
    return Math.floor(Number($("size").value) / this.scale) + 0.5;
  }

  wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoomBy(Math.exp(-pixels / 400), ...this.onStage(event));
  }

  onStage(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  press(event) {
    document.activeElement?.blur(); // so that the keys choose classes again
    this.element.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, this.onStage(event));
    this.discard(); // a second finger shows that the first did not mean to paint
    const pen = this.pointers.size === 1 && event.button === 0 && !event.shiftKey && this.pen();
    const [x, y] = this.placeOf(event);
    this.isMoving = !pen;
    if (pen && x >= 0 && y >= 0 && x < this.width && y < this.height) this.begin(pen, [x, y]);
  }

  begin(pen, place) {
    const line = document.createElementNS($("ink").namespaceURI, "polyline");
    line.setAttribute("stroke", pen.color ?? "#0008");
    line.setAttribute("stroke-width", 2 * this.radius);
    line.setAttribute("points", `${place} ${place}`);
    line.dataset.frame = this.frame;
    $("wet").append(line);
    this.stroke = { pen, line, radius: this.radius, points: [place] };
  }

  move(event) {
    const place = this.placeOf(event);
    placeCircle($("cursor"), place, this.radius);
    if (!this.pointers.has(event.pointerId)) return;
    const before = this.grip();
    this.pointers.set(event.pointerId, this.onStage(event));
    if (this.isMoving) this.follow(before, this.grip());
    else if (this.stroke) this.extend(place);
  }

  // The middle of the pressed pointers, and how far apart the first two are.
  grip() {
    const [[x0, y0], [x1, y1] = [x0, y0]] = this.pointers.values();
    return { x: (x0 + x1) / 2, y: (y0 + y1) / 2, spread: Math.hypot(x1 - x0, y1 - y0) };
  }

  follow(before, now) {
    this.x += now.x - before.x;
    this.y += now.y - before.y;
    this.zoomBy(before.spread && now.spread ? now.spread / before.spread : 1, now.x, now.y);
  }

  extend(place) {
    const { pen, line, points } = this.stroke;
    const [x, y] = points.at(-1);
    if (Math.hypot(place[0] - x, place[1] - y) * this.scale < 2) return;
    points.push(place);
    line.setAttribute("points", points.join(" "));
    if (points.length < MAX_POINTS) return;
    this.release();
    this.begin(pen, place);
  }

  // Saves the stroke under way, as must be done before the frame or the pen changes.
  async release() {
    const { stroke } = this;
    if (!stroke) return;
    this.stroke = null;
    stroke.line.dataset.revision = await this.onStroke(stroke.pen, stroke.points, stroke.radius);
    this.dry(this.driedTo);
  }

  discard() {
    this.stroke?.line.remove();
    this.stroke = null;
  }

  // Removes the lines of the strokes that the marks of this revision show.
  dry(revision) {
    this.driedTo = revision;
    for (const line of [...$("wet").children]) if (Number(line.dataset.revision) <= revision) line.remove();
  }
}

function placeCircle(circle, [cx, cy], r) {
  for (const [name, value] of Object.entries({ cx, cy, r })) circle.setAttribute(name, value);
}
