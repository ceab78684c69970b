// A picture that can be panned and zoomed: by mouse, by touch, by its buttons or by the keyboard.

const LARGEST_FIT = 1.4; // In pixels a point.
const READABLE = 0.75;
const ZOOM_STEP = 1.3;
const PAN_KEYS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const SETTLING = 120; // Milliseconds after the last move, at which the address is written.

function parsedSvg(text) {
  const svg = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
  for (const title of svg.querySelectorAll("title")) title.remove();
  const [, , width, height] = svg.getAttribute("viewBox").split(" ");
  Object.assign(svg.style, { width: `${width}px`, height: `${height}px` });
  return svg;
}

class Picture {
  // `key` is that of its zoom in the address: a scale and a centre, or nothing while all of it fits.
  constructor(frame, key, onClick) {
    Object.assign(this, { frame, key, sheet: element("div", "sheet"), scale: 1, centre: [0, 0] });
    const actions = { "+": () => this.zoom(ZOOM_STEP), "-": () => this.zoom(1 / ZOOM_STEP), 0: () => this.fit() };
    const buttons = [["+", "Zoom in", "+"], ["−", "Zoom out", "-"], ["Fit", "Fit", "0"]].map(
      ([text, ariaLabel, pressed]) => Object.assign(button("", text, actions[pressed]), { ariaLabel }));
    frame.append(this.sheet, element("div", "zoom", ...buttons));
    frame.addEventListener("keydown", (event) => {
      const [move, action] = [PAN_KEYS[event.key], actions[event.key === "=" ? "+" : event.key]];
      if (event.ctrlKey || event.metaKey || event.altKey || !(move || action)) return;
      event.preventDefault();
      if (move) this.pan(...move);
      else action();
    });
    // A plain wheel scrolls the page. A pinch on a touchpad arrives as the wheel with Ctrl.
    frame.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const pixels = Math.min(Math.max(event.deltaY * (event.deltaMode ? 16 : 1), -30), 30);
      this.zoom(Math.exp(-pixels / 100), ...this.fromMiddle([event.clientX, event.clientY]));
    }, { passive: false });
    this.followPointers(onClick);
    new ResizeObserver(() => frame.clientWidth && this.place()).observe(frame);
  }

  followPointers(onClick) {
    const pointers = new Map();
    let hasMoved = false;
    const grip = () => {
      const [a, b = a] = pointers.values();
      return { at: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], spread: Math.hypot(a[0] - b[0], a[1] - b[1]) };
    };
    this.frame.addEventListener("pointerdown", (event) => {
      hasMoved = false;
      if (!event.button && !event.target.closest("button")) pointers.set(event.pointerId, [event.clientX, event.clientY]);
    });
    window.addEventListener("pointermove", (event) => {
      const [from, to] = [pointers.get(event.pointerId), [event.clientX, event.clientY]];
      if (!from || (!hasMoved && Math.hypot(to[0] - from[0], to[1] - from[1]) < 4)) return;
      // One finger that sets out up or down is scrolling the page.
      const isUpright = Math.abs(to[1] - from[1]) > Math.abs(to[0] - from[0]);
      if (!hasMoved && isUpright && event.pointerType === "touch" && pointers.size === 1) return;
      const before = grip();
      pointers.set(event.pointerId, to);
      const after = grip();
      hasMoved = true;
      this.pan(after.at[0] - before.at[0], after.at[1] - before.at[1]);
      if (before.spread && after.spread) this.zoom(after.spread / before.spread, ...this.fromMiddle(after.at));
    });
    for (const end of ["pointerup", "pointercancel"])
      window.addEventListener(end, (event) => pointers.delete(event.pointerId));
    this.frame.addEventListener("touchmove", (event) => {
      if (event.touches.length > 1 && event.cancelable) event.preventDefault();
    }, { passive: false });
    this.frame.addEventListener("click", (event) => hasMoved || onClick(event.target));
  }

  // It is at its own size until it is placed, so that it can be measured.
  show(content) {
    this.sheet.style.transform = "";
    fill(this.sheet, content);
  }

  // As the address says.
  restore() {
    clearTimeout(this.timer);
    const [scale, ...centre] = view[this.key].split(",").map(Number);
    this.fits = !(scale > 0 && centre.length === 2 && [scale, ...centre].every(Number.isFinite));
    if (!this.fits) Object.assign(this, { scale, centre });
    this.place();
  }

  fit() {
    this.fits = true;
    this.place();
    this.save();
  }

  save() {
    clearTimeout(this.timer);
    remember({ [this.key]: this.fits ? "" : [this.scale.toFixed(3), ...this.centre.map(Math.round)].join() });
  }

  pan(dx, dy) {
    this.centre = [this.centre[0] - dx / this.scale, this.centre[1] - dy / this.scale];
    this.fits = false;
    this.place();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.save(), SETTLING);
  }

  // The point at (x, y) from the middle of the frame stays where it is.
  zoom(factor, x = 0, y = 0) {
    this.pan(-x, -y);
    this.scale = Math.min(Math.max(this.scale * factor, 0.05), 10);
    this.pan(x, y);
  }

  fromMiddle([x, y]) {
    const box = this.frame.getBoundingClientRect();
    return [x - box.x - box.width / 2, y - box.y - box.height / 2];
  }

  offsetOf(part) {
    const box = part.getBoundingClientRect();
    return this.fromMiddle([box.x + box.width / 2, box.y + box.height / 2]);
  }

  // Brings the middle of a part to (x, y) from the middle of the frame.
  moveTo(part, x = 0, y = 0) {
    const [nowX, nowY] = this.offsetOf(part);
    this.pan(x - nowX, y - nowY);
    this.save();
  }

  zoomTo(part) {
    const box = part.getBoundingClientRect();
    const room = 0.9 * Math.min(this.frame.clientWidth / box.width, this.frame.clientHeight / box.height);
    this.zoom(Math.min(Math.max(LARGEST_FIT / this.scale, 1), room));
    this.moveTo(part);
  }

  place() {
    const [width, height] = [this.frame.clientWidth, this.frame.clientHeight];
    if (this.fits) {
      const size = [this.sheet.offsetWidth, this.sheet.offsetHeight];
      this.centre = size.map((length) => length / 2);
      this.scale = Math.min(width / size[0], height / size[1], LARGEST_FIT) || 1;
    }
    const [x, y] = [width / 2 - this.centre[0] * this.scale, height / 2 - this.centre[1] * this.scale];
    this.sheet.style.transform = `translate(${x}px, ${y}px) scale(${this.scale})`;
  }
}
