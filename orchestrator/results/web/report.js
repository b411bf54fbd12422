// Makes a report's tables sortable, and draws its explorers with the Plotly that it carries.
// Users' text reaches the page only as text nodes, or through `inert`.
"use strict";

const PANEL_PIXELS = 190;
const GREY = "#777777", INK = "#222222", RED = "#c1121f";

/** Plotly reads some tags and %{templates} in every string that it shows. */
const inert = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// ---- Tables

/** Numbers come first, then "never", then other words, and what does not apply last. */
function rank(cell) {
  const text = cell.textContent, number = parseFloat(text.replaceAll(",", ""));
  if (!Number.isNaN(number)) return [0, number];
  return [{ never: 1, inf: 1, "-": 3 }[text] ?? 2, text];
}

function sorted(items, cellOf, control) {
  const sign = control.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of control.closest("table").querySelectorAll("[aria-sort]")) {
    other.removeAttribute("aria-sort");
  }
  control.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  return items.sort((one, other) => {
    const [a, b] = [rank(cellOf(one)), rank(cellOf(other))];
    return a[0] - b[0] || sign * (a[1] < b[1] ? -1 : a[1] > b[1] ? 1 : 0);
  });
}

function onPress(control, action) {
  control.classList.add("sorts");
  control.tabIndex = 0;
  control.addEventListener("click", action);
  control.addEventListener("keydown", (event) => event.key === "Enter" && action());
}

/** A header sorts the rows. Where each column is a run, a row's name sorts those columns. */
function makeSortable(table) {
  const body = table.tBodies[0], runs = Number(table.dataset.runs ?? 0);
  for (const header of table.tHead.rows[0].cells) {
    onPress(header, () => body.append(...sorted([...body.rows], (row) => row.cells[header.cellIndex], header)));
  }
  for (const row of runs > 1 ? body.rows : []) {
    onPress(row.cells[0], () => {
      const places = Array.from({ length: runs }, (_, index) => index + 1);
      const order = sorted(places, (place) => row.cells[place], row.cells[0]);
      for (const each of table.rows) each.cells[0].after(...order.map((place) => each.cells[place]));
    });
  }
}

// ---- Explorers: panels above each other on one axis, with a curve for each run

class Explorer {
  constructor(host) {
    Object.assign(this, JSON.parse(host.querySelector("script").textContent));
    this.chart = element("div", { className: "chart" });
    this.instants = [...new Set(this.runs.flatMap((run) => run.plans.map((plan) => plan.time)))];
    this.instants.sort((a, b) => a - b);
    this.instant = this.instants[0];
    host.querySelector("img")?.remove();
    host.append(
      this.choices("signals", this.panels), this.choices(this.kind, this.runs), this.slider(), this.chart,
    );
    this.draw().then(() => {
      this.chart.on("plotly_click", (event) => this.showPlansAt(event.points[0].x));
      host.classList.add("ready");
    });
  }

  choices(title, items) {
    const box = element("fieldset", { className: title }, element("b", {}, title));
    for (const item of items) {
      const input = element("input", { type: "checkbox", checked: item.shown });
      input.style.accentColor = item.colour ?? GREY;
      input.addEventListener("change", () => {
        item.shown = input.checked;
        this.draw();
      });
      box.append(element("label", {}, input, item.name));
    }
    return items.length > 1 ? box : "";
  }

  slider() {
    if (!this.instants.length) return "";
    this.range = element("input", { type: "range", min: 0, max: this.instants.length - 1, value: 0 });
    this.range.setAttribute("aria-label", "the instant whose plan is shown");
    this.range.addEventListener("input", () => this.showPlansAt(this.instants[this.range.value]));
    this.reading = element("output", {}, `t = ${this.instant} s`);
    return element("fieldset", { className: "plans" }, element("b", {}, "plan at"), this.range, this.reading);
  }

  showPlansAt(time) {
    if (!this.instants.length) return;
    this.range.value = Math.max(0, this.instants.findLastIndex((instant) => instant <= time));
    this.instant = this.instants[this.range.value];
    this.reading.textContent = `t = ${this.instant} s`;
    this.draw();
  }

  draw() {
    const panels = this.panels.filter((panel) => panel.shown);
    const axisOf = (index) => (index ? `y${index + 1}` : "y");
    const layout = {
      height: PANEL_PIXELS * Math.max(panels.length, 1.6) + 90,
      margin: { l: 80, r: 15, t: 30, b: 50 },
      grid: { rows: Math.max(panels.length, 1), columns: 1, pattern: "coupled", ygap: 0.14 },
      xaxis: { title: { text: inert(this.axis) }, type: this.logarithmic ? "log" : "linear", zeroline: false },
      hovermode: "x unified",
      hoversubplots: "axis",
      hoverlabel: { namelength: -1, bgcolor: "rgba(255, 255, 255, 0.9)" },
      showlegend: false,
      uirevision: panels.map((panel) => panel.name).join("\n"),
      shapes: [],
    };
    layout.xaxis.uirevision = "kept";
    const traces = panels.flatMap((panel, index) => {
      const label = panel.unit ? `${panel.name} [${panel.unit}]` : panel.name;
      layout[axisOf(index).replace("y", "yaxis")] = {
        title: { text: inert(label), font: { size: 12 } }, zeroline: false, automargin: true, exponentformat: "e",
      };
      layout.shapes.push(...panel.limits.map((level) => ({
        type: "line", xref: "paper", x0: 0, x1: 1, yref: axisOf(index), y0: level, y1: level,
        line: { color: RED, dash: "dot", width: 1.2 },
      })));
      return this.traces(panel).map((trace) => ({ ...trace, yaxis: axisOf(index) }));
    });
    const options = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]] };
    return Plotly.react(this.chart, traces, layout, options);
  }

  traces(panel) {
    const found = [], targets = {}, shape = panel.held ? "hv" : "linear";
    const add = (name, x, y, style) => found.push({
      name: inert(name), x, y, mode: "lines", yhoverformat: ".6~g", xhoverformat: ".10~g", ...style,
    });
    for (const run of this.runs.filter((each) => each.shown && each.curves[panel.name])) {
      const curve = run.curves[panel.name], color = run.colour;
      const name = run.name ? `${run.name}: ${panel.name}` : panel.name;
      const quiet = { hoverinfo: "skip" };
      if (curve.low) {
        add(name, curve.time, curve.low, { line: { width: 0, shape }, ...quiet });
        add(name, curve.time, curve.high, { line: { width: 0, shape }, fill: "tonexty", fillcolor: `${color}2a`, ...quiet });
      }
      if (curve.measured) {
        add(name, curve.time, curve.measured, { mode: "markers", marker: { color, size: 3, opacity: 0.35 }, ...quiet });
      }
      add(name, curve.time, curve.value, { line: { color, shape, width: 1.8, dash: run.dash } });
      Object.keys(curve).filter((key) => key.startsWith("part ")).forEach((key, index) => {
        const line = { color: this.colours[index % this.colours.length], width: 1.8 };
        add(`${name}_${key.slice("part ".length)}`, curve.time, curve[key], { line });
      });
      if (curve.failed) {
        add(name, curve.time, curve.failed, { mode: "markers", marker: { color: RED, symbol: "x-thin-open" }, ...quiet });
      }
      const plan = run.plans.findLast((each) => each.time <= this.instant && each.values[panel.name]);
      if (plan) {
        const style = { mode: "lines+markers", marker: { size: 4 }, line: { color, shape, width: 1, dash: "dot" } };
        add(`${name}, planned`, plan.times, plan.values[panel.name], { ...style, ...quiet });
      }
      for (const role of ["setpoint", "floor", "ceiling"]) {
        if (curve[role] && !(targets[role]?.time.at(-1) >= curve.time.at(-1))) targets[role] = curve;
      }
    }
    for (const [role, curve] of Object.entries(targets)) {
      const line = role === "setpoint" ? { color: INK, dash: "dash" } : { color: RED, dash: "dot" };
      add(role === "setpoint" ? role : "limit", curve.time, curve[role], { line: { ...line, shape: "hv", width: 1 } });
    }
    return found;
  }
}

async function loadPlotly(packed) {
  const bytes = Uint8Array.from(atob(packed.textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  document.head.append(element("script", { textContent: await new Response(stream).text() }));
}

document.querySelectorAll("table").forEach(makeSortable);
const packed = document.getElementById("plotly");
if (packed) {
  loadPlotly(packed).then(() => document.querySelectorAll(".explorer").forEach((host) => new Explorer(host)));
}
