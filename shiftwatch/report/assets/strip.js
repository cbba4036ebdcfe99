// One strip of a timeline: its curves on their own vertical scale, and the marks.

// page.css indents the captions by the same gutter.
const GUTTER = 56, MARGIN = 8, HEADROOM = 9;
// As in plotting.py: the share of points at each end that may be spikes, and how many ranges of the rest away.
const STRAY_SHARE = 0.01, STRAY_RANGES = 2, FEWEST_POINTS = 50;

class Strip {
  constructor(strip, { marks, warmup }, colours) {
    Object.assign(this, strip, { allMarks: marks, warmup, own: new Set(strip.marks), colours, step: 1 });
    this.canvas = element("canvas");
    this.canvas.role = "img";
    this.canvas.ariaLabel = this.name;
    this.base = element("span");
    this.readout = element("span");
    const caption = element("div", "caption", element("b", "", this.name), this.base, this.readout);
    this.node = element("div", this.pinned && this.curves.length > 2 ? "strip tall" : "strip", caption, this.canvas);
  }

  /** `frame` has the rows in `view`, `x(row)` and the `ticks`. */
  draw(frame) {
    const { pen, width, height } = prepared(this.canvas);
    const traced = this.curves.map((curve) => columns(curve, frame));
    const y = this.drawScale(pen, width, height, traced, frame);
    pen.beginPath();
    pen.rect(GUTTER, 0, width - GUTTER - MARGIN, height);
    pen.clip();
    if (this.warmup) {
      const [from, to] = this.warmup.map((row) => frame.x(row - 0.5));
      pen.fillStyle = `${this.colours.passed}20`;
      pen.fillRect(from, 0, to - from, height);
    }
    for (const [row] of frame.ticks) rule(pen, RULE, crisp(frame.x(row)), 0, crisp(frame.x(row)), height);
    const marks = this.marksInView(frame);
    pen.fillStyle = `${this.colours.change}38`;
    pen.beginPath();
    for (const { interval } of marks.filter((mark) => mark.isOwn && mark.interval)) {
      const left = frame.x(interval[0] - 0.5);
      pen.rect(left, 0, frame.x(interval[1] + 0.5) - left, height);
    }
    pen.fill();
    // Marks go behind the data: a brief change is no wider than its mark. A crowd of them is paler.
    this.drawPassed(pen, frame);
    this.drawMarks(pen, height, marks, frame, marks.length > width / 12 ? 0.35 : 0.75);
    for (const behind of [true, false]) {
      this.curves.forEach((curve, k) => curve.behind === behind && drawCurve(pen, curve, traced[k], y));
    }
    if (this.threshold !== null) {
      const level = crisp(y(this.threshold));
      rule(pen, this.colours.alarm, GUTTER, level, width, level, 1, [5, 3]);
    }
  }

  drawPassed(pen, frame) {
    pen.strokeStyle = this.colours.passed;
    pen.lineWidth = 1.2;
    for (const row of this.passed) {
      pen.beginPath();
      pen.arc(frame.x(row), 4, 3, 0, 2 * Math.PI);
      pen.stroke();
    }
  }

  /** Draws the vertical axis for what is in view, and returns the pixel of a value. */
  drawScale(pen, width, height, traced, frame) {
    const lows = [], highs = [];
    const [left, right] = frame.view.map(frame.x);
    traced.forEach((points, k) => {
      if (this.curves[k].behind) return;
      // The points just outside the view count only where the view has none of its own, and never a fit's.
      const inside = points.filter(([x]) => x >= left && x <= right);
      for (const [, least, most] of inside.length > 1 || this.curves[k].dashed || k ? inside : points) {
        if (Number.isNaN(least + most)) continue;
        lows.push(least);
        highs.push(most);
      }
    });
    const { threshold } = this, isCompressed = threshold > 0;
    let { low, high, beyond } = withoutStrays(lows, highs, threshold === null && this.curves[0].label === "");
    if (threshold !== null) [low, high] = [Math.min(low, 0), Math.max(high, 1.2 * threshold)];
    this.base.textContent = low <= high ? "" : "no values here";
    if (!(low <= high)) [low, high] = [0, 1];
    const slack = high - low > 1e-14 * Math.abs(high) + 1e-300 ? 0 : Math.abs(high) / 100 || 1;
    [low, high] = [low - slack, high + slack];
    const warp = (value) => (isCompressed && value > threshold ? threshold * (1 + Math.log(value / threshold) / 2) : value);
    const y = (value) => height - 6 - ((warp(value) - warp(low)) / (warp(high) - warp(low))) * (height - 6 - HEADROOM);

    let step = roundStep((high - low) / (height / 26));
    if (multiples(low, high, step).length < 2) step = roundStep(step / 2.6);
    this.step = (high - low) / 1000;
    let ticks = multiples(low, high, step).map((value) => [value, numeral(value, step)]);
    if (isCompressed) {
      const power = 10 ** Math.floor(Math.log10(high)), top = power * Math.floor(high / power);
      ticks = [0, threshold, ...(y(threshold) - y(top) > 12 ? [top] : [])].map((v) => [v, numeral(v, v / 100)]);
      this.step = threshold / 100;
    } else if (ticks.some(([, text]) => text.length > 7)) {
      const [base, text] = ticks[0];
      this.base.textContent = `axis from ${text}`;
      ticks = ticks.map(([value]) => [value, `+${numeral(value - base, step)}`]);
    }
    if (beyond.length) {
      const spikes = `off the axis: ${beyond.map((value) => numeral(value, Math.abs(value) / 1000)).join(" and ")}`;
      this.base.textContent = [this.base.textContent, spikes].filter(Boolean).join(" · ");
    }
    pen.textAlign = "right";
    pen.fillStyle = QUIET;
    for (const [value, text] of ticks) {
      rule(pen, RULE, GUTTER, crisp(y(value)), width - MARGIN, crisp(y(value)));
      pen.fillText(text, GUTTER - 6, y(value), GUTTER - 6);
    }
    // Far outside its box, a canvas loses the line.
    return (value) => clamp(y(value), -100 * height, 100 * height);
  }

  marksInView({ view: [low, high] }) {
    return this.allMarks
      .map((mark, k) => ({ ...mark, isOwn: this.own.has(k) }))
      .filter(({ change, alarm, until, interval }) => {
        const rows = [change, alarm ?? change, until ?? change, ...(interval ?? [])];
        return Math.max(...rows) >= low && Math.min(...rows) <= high;
      });
  }

  drawMarks(pen, height, marks, frame, strength) {
    const { change, alarm, return: back } = this.colours;
    pen.fillStyle = alarm;
    for (const mark of marks) {
      const x = crisp(frame.x(mark.change));
      pen.globalAlpha = strength * (mark.isOwn ? 1 : 0.3);
      const width = mark.isOwn ? 1.5 : 1, end = crisp(frame.x(mark.until));
      rule(pen, mark.returns ? back : change, x, 0, x, height, width, mark.refined ? [] : [2, 3]);
      if (mark.until !== null) rule(pen, back, end, 0, end, height, width);
      pen.globalAlpha = 1;
      if (!mark.isOwn || mark.alarm === null) continue;
      const tip = crisp(frame.x(mark.alarm));
      rule(pen, alarm, x, 0.5, tip, 0.5);
      pen.fill(new Path2D(`M${tip - 4.5},0 h9 l-4.5,8 z`));
    }
  }

  /** Shows the values at a row, or none for null. */
  read(row) {
    const parts = this.curves.filter((curve) => !curve.dashed && !(curve.band && !curve.label)).map((curve) => {
      const { rows, low, high, label } = curve, k = nearest(rows, row);
      const reach = Math.max(rows[k + 1] - rows[k] || 1, rows[k] - rows[k - 1] || 1) / 2;
      if (row === null || Math.abs(rows[k] - row) > reach || (label && Number.isNaN(low[k]))) return "";
      const ends = [...new Set([low[k], (high ?? low)[k]].map((value) => numeral(value, this.step)))];
      return `${label} ${ends.join(" to ")}`.trim();
    });
    this.readout.textContent = parts.filter(Boolean).join(" · ");
  }
}

/** The range of the values, and the extremes `beyond` it: those of a few spikes that would flatten the rest. */
function withoutStrays(lows, highs, mayLeaveOut) {
  lows.sort((a, b) => a - b);
  highs.sort((a, b) => b - a);
  const few = Math.ceil(STRAY_SHARE * lows.length), reach = STRAY_RANGES * (highs[few] - lows[few]);
  if (!mayLeaveOut || lows.length < FEWEST_POINTS || !(reach > 0)) return { low: lows[0] ?? Infinity, high: highs[0] ?? -Infinity, beyond: [] };
  const low = lows.find((value) => value >= lows[few] - reach), high = highs.find((value) => value <= highs[few] + reach);
  return { low, high, beyond: [lows[0], highs[0]].filter((value) => value < low || value > high) };
}

/** The curve's points in view as [x, least, most]. Those that share a pixel are merged. */
function columns({ rows, low, high }, { view, x }) {
  const first = Math.max(search(rows, view[0]) - 1, 0), stop = Math.min(search(rows, view[1]) + 1, rows.length);
  const points = [], tops = high ?? low, isDense = stop - first > 2 * (x(view[1]) - x(view[0]));
  for (let k = first; k < stop; k++) {
    const at = isDense ? crisp(x(rows[k])) : x(rows[k]), last = points.at(-1);
    if (last?.[0] !== at) points.push([at, low[k], tops[k]]);
    else if (!Number.isNaN(low[k])) {
      if (!(last[1] <= low[k])) last[1] = low[k];
      if (!(last[2] >= tops[k])) last[2] = tops[k];
    }
  }
  return points;
}

/** Each run of points is the outline of its range, which is a line where the range is empty. */
function drawCurve(pen, curve, points, y) {
  const runs = [[]];
  for (const point of points) {
    if (!Number.isNaN(point[1] + point[2])) runs.at(-1).push(point);
    else if (runs.at(-1).length) runs.push([]);
  }
  pen.fillStyle = pen.strokeStyle = curve.colour;
  pen.lineWidth = curve.label ? 1.6 : 1;
  pen.lineCap = curve.dashed ? "butt" : "round";
  pen.setLineDash(curve.dashed ? [6, 3] : []);
  for (const run of runs.filter((run) => run.length)) {
    const isArea = run.some((point) => point[1] < point[2]), [x, least, most] = run[0];
    pen.beginPath();
    if (run.length > 1) {
      for (const point of run) pen.lineTo(point[0], y(point[2]));
      if (isArea) for (const point of [...run.reverse(), [x, most]]) pen.lineTo(point[0], y(point[1]));
    } else if (isArea) {
      const half = curve.band ? 4 : 0.5;
      pen.rect(x - half, y(most), 2 * half, y(least) - y(most));
    } else pen.arc(x, y(most), pen.lineWidth, 0, 2 * Math.PI);
    pen.globalAlpha = curve.behind ? 0.28 : curve.band ? 0.2 : isArea ? 0.6 : 1;
    if (isArea || run.length === 1) pen.fill();
    pen.globalAlpha = 1;
    if (!curve.band) pen.stroke();
  }
  pen.setLineDash([]);
  pen.lineCap = "butt";
}
