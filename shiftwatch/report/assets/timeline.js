// Strips over shared rows, which zoom together.

const FIRST_STRIPS = 8, FEWEST_ROWS = 8;

class Timeline {
  constructor(root, timeline, colours, choice = { text: "", showsAll: false }) {
    Object.assign(this, { root, choice, marks: timeline.marks, clock: timeline.clock, inSight: new Set() });
    Object.assign(this, { warmup: timeline.warmup, reasons: timeline.reasons });
    const [first, last] = timeline.extent, spare = 0.5 + (last - (timeline.view?.[0] ?? first)) / 200;
    this.rows = timeline.extent;
    this.extent = [first - spare, last + spare];
    this.view = timeline.view ? [timeline.view[0] - spare, timeline.view[1] + spare] : this.extent;
    this.strips = timeline.strips.map((strip) => new Strip(strip, timeline, colours));
    const channels = this.strips.filter((strip) => !strip.pinned);
    root.style.setProperty("--height", `${[200, 130, 96][channels.length - 1] ?? 72}px`);

    this.axis = element("canvas", "axis");
    this.cursor = element("div", "cursor");
    this.cursor.hidden = true;
    this.status = element("p", "status");
    const foot = element("div", "foot", ...this.strips.filter((s) => s.pinned).map((s) => s.node), this.axis);
    this.plots = element("div", "plots", ...channels.map((strip) => strip.node), foot, this.cursor);
    const bar = element("div", "bar", legend(timeline, colours), this.zoomButtons());
    root.append(bar, ...(channels.length > FIRST_STRIPS ? [this.chooser(channels)] : []), this.plots, this.status);

    gestures(this.plots, {
      hover: (point) => this.hover(point),
      select: (from, to) => this.show([from.x, to.x].map((x) => this.rowAt(x)).sort((a, b) => a - b)),
      scale: (factor, point) => this.show(this.view, factor, this.rowAt(point.x)),
      reset: () => this.show(this.extent),
    });
    onWidth(this.plots, () => this.draw());
    this.watchSight();
  }

  /** Past the first few, only the strips near the screen are drawn. */
  watchSight() {
    const observer = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) {
        const strip = this.strips.find(({ node }) => node === target);
        this.inSight[isIntersecting ? "add" : "delete"](strip);
        if (isIntersecting) strip.draw(this.frame);
      }
    }, { rootMargin: "400px" });
    for (const strip of this.strips.slice(FIRST_STRIPS)) if (!strip.pinned) observer.observe(strip.node);
  }

  get drawn() {
    return this.strips.filter((s, k) => !s.node.hidden && (k < FIRST_STRIPS || s.pinned || this.inSight.has(s)));
  }

  zoomButtons() {
    const pan = (share) => () => this.show(this.view.map((row) => row + share * (this.view[1] - this.view[0])));
    this.buttons = {
      earlier: button("‹", "Earlier", pan(-0.5)),
      later: button("›", "Later", pan(0.5)),
      closer: button("+", "Zoom in", () => this.show(this.view, 0.5)),
      further: button("−", "Zoom out", () => this.show(this.view, 2)),
      all: button("All rows", "Show all rows", () => this.show(this.extent)),
    };
    return element("div", "buttons", ...Object.values(this.buttons));
  }

  chooser(channels) {
    const filter = element("input"), count = element("span", "status");
    Object.assign(filter, { type: "search", placeholder: "Find a channel", ariaLabel: "Find a channel" });
    filter.value = this.choice.text;
    let { showsAll } = this.choice;
    const choose = () => {
      this.choice = { text: filter.value, showsAll };
      const found = channels.filter(({ name }) => name.toLowerCase().includes(filter.value.toLowerCase()));
      const shown = new Set(showsAll ? found : found.slice(0, FIRST_STRIPS));
      for (const strip of channels) strip.node.hidden = !shown.has(strip);
      count.textContent = `${shown.size} of ${channels.length} channels`;
      more.textContent = more.title = more.ariaLabel = showsAll ? "Show fewer channels" : "Show all channels";
      more.disabled = found.length <= FIRST_STRIPS;
      if (this.frame) this.draw();
    };
    const more = button("", "", () => {
      showsAll = !showsAll;
      choose();
    });
    filter.addEventListener("input", choose);
    choose();
    return element("div", "buttons", filter, more, count);
  }

  rowAt(x) {
    const [low, high] = this.view, share = (x - GUTTER) / (this.plots.clientWidth - GUTTER - MARGIN);
    return low + (high - low) * clamp(share, 0, 1);
  }

  show(view, factor = 1, anchor = (view[0] + view[1]) / 2) {
    this.view = zoomed(view, factor, anchor, this.extent, FEWEST_ROWS);
    this.draw();
  }

  /** Shows these rows with enough around them to compare before and after. */
  focus(first, last) {
    const { rows } = this.strips[0].curves[0], k = nearest(rows, first);
    const points = (rows[Math.min(k + 40, rows.length - 1)] - rows[Math.max(k - 40, 0)]) / 2;
    const around = Math.max(2 * (last - first), points);
    this.show([first - around, last + around]);
    this.root.scrollIntoView({ block: "nearest" });
  }

  draw() {
    const { view, extent, buttons } = this, { pen, width } = prepared(this.axis), room = width - GUTTER - MARGIN;
    const x = (row) => GUTTER + (room * (row - view[0])) / (view[1] - view[0]);
    const ticks = [];
    let taken = 0;
    pen.textAlign = "center";
    pen.fillStyle = QUIET;
    rule(pen, QUIET, GUTTER, 0.5, width - MARGIN, 0.5);
    for (const [row, text] of rowTicks(this.clock, view, Math.max(room / 85, 4))) {
      const half = pen.measureText(text).width / 2;
      if (x(row) - half < taken || x(row) + half > width) continue;
      taken = x(row) + half + 8;
      ticks.push([row, text]);
      rule(pen, QUIET, crisp(x(row)), 0, crisp(x(row)), 4);
      pen.fillText(text, x(row), 13);
    }
    this.frame = { view, x, ticks };
    for (const strip of this.drawn) strip.draw(this.frame);

    buttons.earlier.disabled = view[0] <= extent[0];
    buttons.later.disabled = view[1] >= extent[1] - 1e-6;
    buttons.further.disabled = buttons.all.disabled = buttons.earlier.disabled && buttons.later.disabled;
    buttons.closer.disabled = view[1] - view[0] <= FEWEST_ROWS + 1e-6;
    const ends = [Math.ceil(view[0]), Math.floor(view[1])].map((row) => clamp(row, ...this.rows) + 0);
    const times = ends.map((row) => timeOfRow(this.clock, row));
    const when = times[0] ? ` (${times[1] ? times.join(" to ") : `from ${times[0]}`})` : "";
    const hint = this.root.parentNode.querySelector("[data-span]") ? ", or click a change in the table" : "";
    this.status.textContent = `Rows ${ends.map(grouped).join(" to ")}${when}. To zoom, drag across the chart${hint}.`;
  }

  hover(point) {
    const row = point && clamp(Math.round(this.rowAt(point.x)), ...this.rows) + 0;
    for (const strip of this.drawn) strip.read(row);
    this.cursor.hidden = !point;
    if (!point) return "";
    const { x } = this.frame;
    this.cursor.style.left = `${clamp(x(row), GUTTER, x(this.view[1]))}px`;
    const distance = ({ change, alarm }) => Math.min(...[change, alarm ?? change].map((at) => Math.abs(x(at) - point.x)));
    const mark = this.marks.reduce((best, next) => (distance(next) < (best ? distance(best) : 7) ? next : best), null);
    const lines = [[`Row ${grouped(row)}`, timeOfRow(this.clock, row)].filter(Boolean).join(" · ")];
    if (mark) {
      const interval = mark.interval ? ` (${mark.interval.map(grouped).join(" to ")})` : "";
      const alarm = mark.alarm === null ? "" : `, alarm at ${grouped(mark.alarm)}`;
      const over = mark.until === null ? "" : `, over at ${grouped(mark.until)}`;
      lines.push(`${mark.returns ? "Return" : "Change"} at row ${grouped(mark.change)}${interval}${alarm}${over}`, mark.label);
    }
    const passed = this.reasons.filter(([at]) => Math.abs(x(at) - point.x) < 5).slice(0, 3);
    lines.push(...passed.map(([at, reason]) => `No alarm at row ${grouped(at)}: ${reason}`));
    if (this.warmup && row < this.warmup[1]) lines.push("Warming up: no alarm could be raised yet");
    return lines.join("\n").trim();
  }
}

function legend({ strips, marks, warmup, reasons }, colours) {
  const entries = new Map();
  for (const { label, band, dashed, colour } of strips.flatMap((strip) => strip.curves)) {
    if (label) entries.set(label, [band ? "area" : dashed ? "dashed" : "line", colour]);
  }
  if (marks.some((mark) => mark.refined)) entries.set("change", ["upright", colours.change]);
  if (marks.some((mark) => mark.returns || mark.until !== null)) entries.set("return", ["upright", colours.return]);
  if (marks.some((mark) => mark.interval)) entries.set("95% interval", ["area", colours.change]);
  if (marks.some((mark) => !mark.refined)) entries.set("change, not yet refined", ["guess", colours.change]);
  if (marks.some((mark) => mark.alarm !== null)) entries.set("alarm", ["pointer", colours.alarm]);
  if (reasons.length) entries.set("passed over", ["ring", colours.passed]);
  if (warmup) entries.set("warm-up", ["area", colours.passed]);
  if (strips.some((strip) => strip.threshold !== null)) entries.set("threshold", ["dashed", colours.alarm]);
  return element("div", "legend", ...[...entries].map(([label, [shape, colour]]) => {
    const swatch = element("i", shape);
    swatch.style.color = colour;
    return element("span", "", swatch, label);
  }));
}
