// Ties the tabs, the tables, the plots and the replay to one bag, one span of time and one instant.

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];

class Player {
  constructor(bags) {
    this.bags = bags;
    this.renderer = new Renderer(byId("replay"), () => this.redraw());
    byId("play").onclick = () => this.play(!this.playing);
    byId("seek").oninput = (event) => this.seek(Number(event.target.value));
    byId("whole").onclick = () => this.zoom([0, this.bag.seconds]);
    byId("layers").onchange = () => this.redraw();
    addEventListener("resize", () => this.redraw());
    all("nav button").forEach((button, index) => button.addEventListener("click", () => this.show(index)));
    for (const row of all("tr[data-start]")) {
      row.onclick = () => this.zoom([Number(row.dataset.start), Number(row.dataset.end)], row.dataset.start);
      row.onkeydown = (event) => event.key === "Enter" && row.click();
    }
    this.show(0);
  }

  show(index) {
    const bag = (this.bag = this.bags[index]), times = floats(bag.times);
    all("nav button").forEach((button, place) => button.setAttribute("aria-pressed", place === index));
    all("[data-bag]").forEach((part) => (part.hidden = Number(part.dataset.bag) !== index));
    byId("player").hidden = !bag.plots.length;
    byId("plots").replaceChildren();
    this.plots = bag.plots.map(
      (plot) => new Plot(byId("plots"), plot, times, bag.goals, (time) => this.seek(time), (span) => this.zoom(span)));
    this.replay = bag.replay && this.renderer.gl ? new Replay(this.renderer, bag) : null;
    byId("no-replay").textContent = bag.replay ? "The replay needs WebGL 2." : "The replay needs the arm's joint states.";
    byId("no-replay").hidden = Boolean(this.replay);
    byId("replay").hidden = byId("help").hidden = !this.replay;
    this.play(false);
    this.zoom([bag.opening, bag.seconds]);
    this.seek(bag.poster);
  }

  zoom([start, end], chosen) {
    this.span = [start, Math.max(end, start + 0.05)];
    Object.assign(byId("seek"), { min: this.span[0], max: this.span[1] });
    all("tr[data-start]").forEach((row) => row.classList.toggle("chosen", row.dataset.start === chosen));
    this.seek(start);
    if (chosen === undefined) return;
    byId("player").scrollIntoView({ behavior: "smooth", block: "nearest" });
    this.play(true);
  }

  seek(time) {
    this.time = clamp(time, ...this.span);
    this.redraw();
  }

  play(playing) {
    if (playing && this.time >= this.span[1]) this.time = this.span[0];
    Object.assign(this, { playing, shown: performance.now() });
    byId("play").textContent = playing ? "Pause" : "Play";
    this.redraw();
  }

  redraw() {
    this.request ||= requestAnimationFrame(() => {
      this.request = 0;
      if (this.playing) this.advance(performance.now());
      if (this.plots.length) this.draw();
    });
  }

  advance(now) {
    this.seek(this.time + (now - this.shown) / 1000 * Number(byId("rate").value));
    this.shown = now;
    if (this.time >= this.span[1]) this.play(false);
  }

  draw() {
    const { time, span } = this, goal = this.bag.goals.findLast(({ start, end }) => start <= time && time <= end);
    byId("seek").value = time;
    byId("clock").textContent = `${time.toFixed(2)} s`;
    byId("caption").textContent = goal?.caption ?? "";
    this.plots.forEach((plot) => plot.draw(span, time));
    this.replay?.draw(time, Math.max(span[0], time - 20), new Set(all("#layers :checked").map((box) => box.name)));
  }
}

const player = new Player(JSON.parse(byId("data").textContent));
