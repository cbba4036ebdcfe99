// A map or a matrix. The grids of a section zoom together.

const FEWEST_CELLS = 3, LONGEST_LABEL = 14;

class Grid {
  constructor(root, grid, colours, group) {
    Object.assign(this, grid, { palette: colours, group, image: raster(grid, colours.missing) });
    this.extent = [[0, grid.x.count], [0, grid.y.count]];
    this.view = this.extent;
    this.canvas = element("canvas");
    this.canvas.role = "img";
    this.canvas.ariaLabel = grid.title;
    this.status = element("p", "status");
    this.all = button("All", "Show all cells", () => this.show(this.extent));
    const closer = button("+", "Zoom in", () => this.show(this.view, 0.5));
    const further = button("−", "Zoom out", () => this.show(this.view, 2));
    const area = element("div", "plots", this.canvas);
    root.append(element("div", "bar", colourScale(grid), element("div", "buttons", closer, further, this.all)), area, this.status);
    gestures(area, {
      boxed: true,
      hover: (point) => point && this.describe(this.cellAt(point)),
      select: (from, to) => {
        const [a, b] = [from, to].map((point) => this.cellAt(point));
        const shares = [0, 1].map((axis) => Math.abs(a[axis] - b[axis]) / (this.view[axis][1] - this.view[axis][0]));
        this.show(this.view.map(([low, high], axis) => {
          const middle = (a[axis] + b[axis]) / 2, half = ((high - low) * Math.max(...shares)) / 2;
          return [middle - half, middle + half];
        }));
      },
      scale: (factor, point) => this.show(this.view, factor, this.cellAt(point)),
      reset: () => this.show(this.extent),
    });
    onWidth(area, () => this.draw());
  }

  show(view, factor = 1, anchor = view.map(([low, high]) => (low + high) / 2)) {
    const next = view.map((span, axis) => zoomed(span, factor, anchor[axis], this.extent[axis], FEWEST_CELLS * this.stride));
    for (const grid of this.group) {
      grid.view = next;
      grid.draw();
    }
  }

  cellAt({ x, y }) {
    const { left, top, width, height } = this.box, down = (y - top) / height;
    const shares = [(x - left) / width, this.upwards ? 1 - down : down];
    return this.view.map(([low, high], axis) => low + (high - low) * clamp(shares[axis], 0, 1 - 1e-9));
  }

  describe(cell) {
    const [i, j] = cell.map((place) => Math.floor(place / this.stride)), depth = this.values.shape[2] ?? 1;
    const at = (j * this.x.labels.length + i) * depth, step = (this.limits[1] - this.limits[0]) / 255;
    const values = Array.from(this.values.subarray(at, at + depth), (value) => numeral(value, step));
    return `${this.x.title}: ${this.x.labels[i]}\n${this.y.title}: ${this.y.labels[j]}\n${values.join(", ")}`;
  }

  draw() {
    const measure = prepared(this.canvas).pen, { view, stride } = this;
    const widest = ({ labels, every }) =>
      Math.max(...labels.map((label) => measure.measureText(every ? shortened(label) : label).width));
    const left = 22 + widest(this.y), top = 6, below = 24 + (this.x.every ? widest(this.x) : 12);
    const aspect = clamp(this.y.count / this.x.count, 0.25, 1.5);
    const width = Math.max(Math.min(this.canvas.clientWidth - left - MARGIN, 560 / aspect), 1), height = width * aspect;
    this.box = { left, top, width, height };
    this.canvas.style.height = `${Math.ceil(top + height + below)}px`;
    const { pen } = prepared(this.canvas);
    const share = (cell, axis) => (cell - view[axis][0]) / (view[axis][1] - view[axis][0]);
    const x = (cell) => left + width * share(cell, 0);
    const y = (cell) => top + height * (this.upwards ? 1 - share(cell, 1) : share(cell, 1));
    const trace = (rectangles) => {
      pen.beginPath();
      for (let k = 0; k < rectangles.length; k += 4) {
        const [x0, x1, y0, y1] = rectangles.subarray(k, k + 4);
        pen.rect(x(x0), y(y0), x(x1) - x(x0), y(y1) - y(y0));
      }
    };

    pen.save();
    pen.beginPath();
    pen.rect(left, top, width, height);
    pen.clip();
    pen.save();
    pen.imageSmoothingEnabled = x(stride) - x(0) < 1;
    pen.transform(x(stride) - x(0), 0, 0, y(stride) - y(0), x(0), y(0));
    pen.drawImage(this.image, 0, 0);
    pen.restore();
    trace(this.outlines);
    pen.strokeStyle = this.outlines.length > 800 ? "#ffffff55" : "#ffffffcc";
    pen.stroke();
    trace(this.highlights);
    pen.fillStyle = `${this.palette.change}55`;
    pen.fill();
    pen.strokeStyle = this.palette.change;
    pen.lineWidth = 2;
    pen.stroke();
    pen.restore();
    pen.strokeStyle = QUIET;
    pen.strokeRect(left, top, width, height);
    this.drawAxes(pen, x, y, below);

    this.all.disabled = view.every((span, axis) => span[1] - span[0] === this.extent[axis][1]);
    const spans = [this.x, this.y].map(({ labels, title }, axis) => {
      const [low, high] = view[axis].map((cell) => cell / stride);
      return `${title} ${labels[Math.floor(low)]} to ${labels[Math.ceil(high - 1e-9) - 1]}`;
    });
    this.status.textContent = this.all.disabled ? "To zoom, drag a box." : `Showing ${spans.join(", ")}.`;
  }

  drawAxes(pen, x, y, below) {
    const { left, top, width, height } = this.box;
    const write = (text, atX, atY, align, isUpright = false) => {
      pen.save();
      pen.translate(atX, atY);
      pen.rotate(isUpright ? -Math.PI / 2 : 0);
      pen.textAlign = align;
      pen.fillText(text, 0, 0);
      pen.restore();
    };
    const ticks = ({ labels, every }, span, count) => {
      const [low, high] = span.map((cell) => cell / this.stride - 0.5), least = Math.max((high - low) / count, 1);
      return multiples(low, high, every ? Math.ceil(least) : roundStep(least))
        .filter((k) => k < labels.length)
        .map((k) => [(k + 0.5) * this.stride, every ? shortened(labels[k]) : labels[k]]);
    };
    const { every, labels } = this.x, room = every ? 12 : 30 + 7 * Math.max(...labels.map((label) => label.length));
    pen.fillStyle = QUIET;
    for (const [cell, text] of ticks(this.x, this.view[0], width / room)) {
      write(text, x(cell), top + height + (every ? 4 : 11), every ? "right" : "center", every);
    }
    for (const [cell, text] of ticks(this.y, this.view[1], height / (every ? 12 : 36))) write(text, left - 4, y(cell), "right");
    pen.fillStyle = INK;
    write(this.x.title, left + width / 2, top + height + below - 8, "center");
    write(this.y.title, 7, top + height / 2, "center", true);
  }
}

function shortened(label) {
  const letters = [...label];
  return letters.length > LONGEST_LABEL ? `${letters.slice(0, 6).join("")}…${letters.slice(-7).join("")}` : label;
}

function colourScale({ colours, limits }) {
  if (!colours) return element("span");
  const ramp = element("i"), [low, high] = limits.map((limit) => numeral(limit, (limits[1] - limits[0]) / 30));
  ramp.style.background = `linear-gradient(to right, ${colours})`;
  return element("div", "scale", low, ramp, high);
}

/** A canvas with one pixel for each value. */
function raster({ values, limits: [low, high], colours }, missing) {
  const [height, width] = values.shape, image = new ImageData(width, height);
  const rgb = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  const stops = colours?.map(rgb), blank = rgb(missing);
  for (let k = 0; k < width * height; k++) {
    for (let part = 0; part < 3; part++) {
      const share = clamp((values[stops ? k : 3 * k + part] - low) / (high - low), 0, 1);
      let level = Number.isNaN(share) ? blank[part] : 255 * share;
      if (stops && !Number.isNaN(share)) {
        const place = share * (stops.length - 1), stop = Math.min(Math.floor(place), stops.length - 2);
        level = stops[stop][part] + (place - stop) * (stops[stop + 1][part] - stops[stop][part]);
      }
      image.data[4 * k + part] = level;
    }
    image.data[4 * k + 3] = 255;
  }
  const canvas = Object.assign(element("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
