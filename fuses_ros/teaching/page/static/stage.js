// The frame under its layers: zooming, moving and drawing. Places are in the frame's pixels, with
// (0, 0) at the centre of the first.

const MAX_ZOOM = 16;
const MAX_POINTS = 5000; // a longer stroke is sent in parts
const POINTER_RADIUS = 22; // on the screen
const $ = (id) => document.getElementById(id);

export class Stage {
  // `pen()` gives the {color, radius} to draw with, with no colour to erase; or null.
  // `onStroke(points, radius)` returns a promise, and the wet stroke stays until it is settled.
  constructor(pen, onStroke) {
    Object.assign(this, { pen, onStroke, width: 1, height: 1, zoom: 1, x: 0, y: 0 });
    this.stroke = this.dragged = this.doubt = null;
    const stage = (this.element = $("stage"));
    stage.addEventListener("pointerdown", (event) => this.press(event));
    stage.addEventListener("pointermove", (event) => this.move(event));
    stage.addEventListener("lostpointercapture", () => this.release());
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

  resize(width, height) {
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
    const { across = 0, down = 0 } = this.doubt ?? {};
    const radius = this.doubt && this.scale ? POINTER_RADIUS / this.scale : 0;
    placeCircle($("pointer"), [across * this.width, down * this.height], radius);
  }

  placeOf(event) {
    const { left, top } = $("sheet").getBoundingClientRect();
    const offsets = [event.clientX - left, event.clientY - top];
    return offsets.map((offset) => Math.round(10 * (offset / this.scale - 0.5)) / 10);
  }

  wheel(event) {
    event.preventDefault();
    const { left, top } = this.element.getBoundingClientRect();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoomBy(Math.exp(-pixels / 400), event.clientX - left, event.clientY - top);
  }

  press(event) {
    if (this.stroke || this.dragged) return;
    document.activeElement?.blur(); // so that the keys choose classes again
    this.element.setPointerCapture(event.pointerId);
    const pen = event.button === 0 && !event.shiftKey && this.pen();
    const [x, y] = this.placeOf(event);
    if (!pen) this.dragged = { x: event.clientX - this.x, y: event.clientY - this.y };
    else if (x > -1 && y > -1 && x < this.width && y < this.height) this.begin(pen, [x, y]);
  }

  begin(pen, place) {
    const line = document.createElementNS($("ink").namespaceURI, "polyline");
    // The brush keeps its size on the screen, so zooming in makes it finer.
    const radius = pen.radius / this.scale;
    line.setAttribute("stroke", pen.color ?? "#0008");
    line.setAttribute("stroke-width", 2 * radius);
    line.setAttribute("points", `${place} ${place}`);
    $("wet").append(line);
    this.stroke = { pen, line, radius, points: [place] };
  }

  move(event) {
    const place = this.placeOf(event);
    placeCircle($("cursor"), place, Number($("size").value) / this.scale);
    if (this.dragged) {
      this.x = event.clientX - this.dragged.x;
      this.y = event.clientY - this.dragged.y;
      this.layOut();
    } else if (this.stroke) {
      const { pen, line, points } = this.stroke;
      const [x, y] = points.at(-1);
      if (Math.hypot(place[0] - x, place[1] - y) * this.scale < 2) return;
      points.push(place);
      line.setAttribute("points", points.join(" "));
      if (points.length < MAX_POINTS) return;
      this.release();
      this.begin(pen, place);
    }
  }

  // Ends what the pointer is doing, as must be done before the frame or the pen changes.
  release() {
    const { stroke } = this;
    this.stroke = this.dragged = null;
    if (stroke) this.onStroke(stroke.points, stroke.radius).finally(() => stroke.line.remove());
  }
}

function placeCircle(circle, [cx, cy], r) {
  for (const [name, value] of Object.entries({ cx, cy, r })) circle.setAttribute(name, value);
}
