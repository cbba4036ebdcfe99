// Shared by all charts. The page joins these files into one module. Text only ever enters as text nodes.

const INK = "#1a202c", QUIET = "#5a6678", RULE = "#e2e6ec";

function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function button(text, label, action) {
  const made = element("button", "", text);
  made.title = made.ariaLabel = label;
  made.addEventListener("click", action);
  return made;
}

/** A cleared context that draws in CSS pixels, sharply on any screen. */
function prepared(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { pen, width, height };
}

function rule(pen, colour, x0, y0, x1, y1, width = 1, dashes = []) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
  pen.setLineDash([]);
}

const crisp = (pixel) => Math.floor(pixel) + 0.5;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const grouped = (number) => number.toLocaleString("en-US");

/** The first index whose value is at least `value`. */
function search(sorted, value) {
  let low = 0, high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

function nearest(sorted, value) {
  const next = Math.min(search(sorted, value), sorted.length - 1);
  return next > 0 && value - sorted[next - 1] < sorted[next] - value ? next - 1 : next;
}

/** Reads `from` at `value` off `to`, in a straight line between points and beyond the ends. */
function interpolate(from, to, value) {
  if (from.length < 2) return to[0];
  const k = clamp(search(from, value), 1, from.length - 1), gap = from[k] - from[k - 1];
  return to[k - 1] + (gap ? ((to[k] - to[k - 1]) * (value - from[k - 1])) / gap : 0);
}

/** The window of this width, or the nearest allowed, that lies within `extent` and keeps `anchor` in place. */
function zoomed([low, high], factor, anchor, extent, least) {
  const whole = extent[1] - extent[0], width = clamp((high - low) * factor, Math.min(least, whole), whole);
  if (width === whole) return [...extent];
  const start = clamp(anchor - ((anchor - low) * width) / (high - low || 1), extent[0], extent[1] - width);
  return [start, start + width];
}

function showTip(event, text) {
  const tip = document.getElementById("tip");
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  const right = event.clientX + 14, fits = right + tip.offsetWidth < document.documentElement.clientWidth;
  tip.style.left = `${fits ? right : Math.max(event.clientX - 14 - tip.offsetWidth, 4)}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}

/**
 * Pointer gestures on `area`, in its own pixels. A drag calls `select(from, to)`, and Ctrl with the wheel
 * (or a pinch on a touchpad) `scale(factor, point)`. `hover(point)` returns the tip, and gets null on leaving.
 */
function gestures(area, { hover, select, scale, reset, boxed = false }) {
  const selection = element("div", "selection");
  selection.hidden = true;
  area.append(selection);
  let start = null;
  const place = (event) => {
    const box = area.getBoundingClientRect();
    return { x: clamp(event.clientX - box.left, 0, box.width), y: clamp(event.clientY - box.top, 0, box.height) };
  };
  const stop = () => {
    start = null;
    selection.hidden = true;
  };
  area.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    start = place(event);
    area.setPointerCapture(event.pointerId);
    showTip(event, hover(start));
  });
  area.addEventListener("pointermove", (event) => {
    const now = place(event), { style } = selection;
    showTip(event, hover(now));
    if (!start) return;
    selection.hidden = Math.abs(now.x - start.x) < 5;
    style.left = `${Math.min(start.x, now.x)}px`;
    style.width = `${Math.abs(now.x - start.x)}px`;
    if (!boxed) return;
    style.top = `${Math.min(start.y, now.y)}px`;
    style.height = `${Math.abs(now.y - start.y)}px`;
  });
  area.addEventListener("pointerup", (event) => {
    if (!selection.hidden) {
      select(start, place(event));
      showTip(event, hover(null));
    }
    stop();
  });
  area.addEventListener("pointercancel", stop);
  area.addEventListener("pointerleave", (event) => {
    if (event.pointerType !== "touch") showTip(event, hover(null));
  });
  area.addEventListener("dblclick", reset);
  area.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    scale(Math.exp(clamp(event.deltaY, -50, 50) / 100), place(event));
  }, { passive: false });
}

/** Calls `draw` now and whenever the area's width changes. */
function onWidth(area, draw) {
  let width = area.clientWidth;
  draw();
  new ResizeObserver(() => {
    if (area.clientWidth && area.clientWidth !== width) requestAnimationFrame(draw);
    width = area.clientWidth;
  }).observe(area);
}
