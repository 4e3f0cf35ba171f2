// Plots over time, which share one span and one cursor.

const MARGIN = { left: 36, right: 6, top: 6, bottom: 18 };

/** Round numbers from `least` to `most`, about `count` of them. */
function gridValues(least, most, count) {
  const rough = (most - least) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.ceil(least / step);
  const length = Math.floor(most / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(9)));
}

function element(tag, parent, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

class Plot {
  /** `onSeek` gets a time, and `onZoom` a span of two. */
  constructor(parent, plot, times, goals, onSeek, onZoom) {
    Object.assign(this, plot, { times, goals, marks: floats(plot.marks) });
    this.lines = plot.lines.map((line) => ({ ...line, values: floats(line.values) }));
    const heading = element("h3", parent, plot.title);
    for (const { label, colour } of plot.legend) {
      const entry = element("span", heading);
      element("i", entry).style.background = colour;
      entry.append(label);
    }
    this.canvas = element("canvas", parent);
    this.canvas.addEventListener("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      this.pressed = event.offsetX;
    });
    this.canvas.addEventListener("pointerup", (event) => {
      const span = [this.pressed, event.offsetX].map((pixel) => this.timeAt(pixel)).sort((a, b) => a - b);
      if (Math.abs(event.offsetX - this.pressed) > 5) onZoom(span); else onSeek(span[0]);
    });
  }

  get inner() {
    return this.canvas.clientWidth - MARGIN.left - MARGIN.right;
  }

  timeAt(pixel) {
    return this.span[0] + clamp((pixel - MARGIN.left) / this.inner, 0, 1) * (this.span[1] - this.span[0]);
  }

  x(time) {
    return MARGIN.left + this.inner * clamp((time - this.span[0]) / (this.span[1] - this.span[0]), 0, 1);
  }

  /** The curves are kept as a picture, so that moving the cursor costs little. */
  draw(span, time) {
    if (this.inner <= 0) return;
    const [width, height] = fitCanvas(this.canvas), state = `${span} ${this.canvas.width}`;
    const pen = this.canvas.getContext("2d", { willReadFrequently: true });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    if (state !== this.state) {
      Object.assign(this, { span, state });
      pen.clearRect(0, 0, width, height);
      this.drawCurves(pen, height - MARGIN.bottom);
      this.picture = pen.getImageData(0, 0, this.canvas.width, this.canvas.height);
    }
    pen.putImageData(this.picture, 0, 0);
    pen.fillStyle = "#1c2530";
    pen.fillRect(this.x(time) - 0.5, 0, 1, height - MARGIN.bottom);
  }

  drawCurves(pen, floor) {
    const { span, times } = this, first = Math.max(lastUpTo(times, span[0]), 0), last = lastUpTo(times, span[1]) + 1;
    let least = 0, most = this.limit ?? 1e-3;
    for (const line of this.lines) {
      for (const value of line.values.subarray(first, last)) {
        if (value < least) least = value;
        if (value > most) most = value;
      }
    }
    const y = (value) => floor - (floor - MARGIN.top) * (value - least) / (most - least) / 1.05;
    this.drawAxes(pen, floor, y, gridValues(least, least + 1.05 * (most - least), 4));
    for (const { values, colour } of this.lines) {
      pen.beginPath();
      for (let index = first; index < last; index++) {
        const joined = index > first && !Number.isNaN(values[index - 1]);
        pen[joined ? "lineTo" : "moveTo"](this.x(times[index]), y(values[index]));
      }
      Object.assign(pen, { strokeStyle: colour, lineWidth: 1.4, lineJoin: "round" }).stroke();
    }
    pen.fillStyle = "#c02b2b";
    for (let x = 0; this.limit !== null && x < this.inner; x += 8) pen.fillRect(MARGIN.left + x, y(this.limit), 4, 1);
    for (const time of this.marks.filter((at) => span[0] <= at && at <= span[1])) pen.fillRect(this.x(time) - 1, 0, 2, 7);
  }

  drawAxes(pen, floor, y, levels) {
    this.goals.forEach(({ start, end }, index) => {
      pen.fillStyle = index % 2 ? "#e7edf6" : "#f4f7fb";
      pen.fillRect(this.x(start), 0, this.x(end) - this.x(start), floor);
    });
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "right", textBaseline: "middle" });
    for (const level of levels) {
      Object.assign(pen, { fillStyle: "#d8dee6" }).fillRect(MARGIN.left, y(level), this.inner, 1);
      Object.assign(pen, { fillStyle: "#5f6b7a" }).fillText(level, MARGIN.left - 5, y(level));
    }
    pen.textAlign = "center";
    for (const time of gridValues(...this.span, this.inner / 70)) {
      if (this.x(time) < this.inner + 20) pen.fillText(`${time} s`, this.x(time), floor + 10);
    }
  }
}
