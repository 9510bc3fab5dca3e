// Charts, as SVG. Names only ever reach the page as text nodes.

function shape(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

// The least of 1, 2, 5, 10, 20... that is no less than `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

function ticks(low, high, most) {
  const step = roundStep((high - low) / most), first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

function brief(value) {
  if (Math.abs(value) >= 1e12) return value.toExponential(1);
  return (value + 0).toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
}

// An SVG path through the points. A null breaks it.
function polyline(points) {
  const command = (point, at) => (points[at - 1] ? "L" : "M") + point.map((v) => v.toFixed(1));
  return points.map((point, at) => (point ? command(point, at) : "")).join("");
}

// Each line has a label, colour, dash and `values`, and may have a `dot`. `strip` is a colour for each
// time, and `marks` are times to point at. `open` is given a time that the reader chose, and its leeway.
function drawChart(holder, times, lines, { height, range, stacked, strip, marks = [], open, unit = " s" }) {
  holder.replaceChildren();
  const width = holder.clientWidth, left = 44, right = width - 14, top = strip ? 18 : 8, bottom = height - 22;
  const [low, high] = range[1] - range[0] > 1e-6 * (1 + Math.abs(range[0])) ? range : [range[0], range[0] + 1 + Math.abs(range[0])];
  const end = times.at(-1) || 1;
  const x = (time) => left + ((right - left) * time) / end;
  const y = (value) => Math.max(-height, bottom - ((bottom - top) * (value - low)) / (high - low));
  const svg = shape(holder, "svg", { viewBox: `0 0 ${width} ${height}`, height, "aria-hidden": true });
  for (const tick of ticks(low, high, 6)) {
    shape(svg, "path", { d: `M${left} ${y(tick)}H${right}`, class: tick === 0 && low < 0 ? "zero" : "grid" });
    shape(svg, "text", { x: left - 7, y: y(tick) + 4, "text-anchor": "end" }, brief(tick));
  }
  for (const tick of ticks(0, end, Math.max(2, width / 70))) {
    shape(svg, "text", { x: x(tick), y: height - 5, "text-anchor": "middle" }, unit === " s" ? `${+tick.toFixed(2)} s` : brief(tick));
  }

  // A nested <svg> clips what runs off the scale.
  const area = { x: left, y: top, width: right - left, height: bottom - top + 1 };
  const plot = shape(svg, "svg", { ...area, viewBox: Object.values(area).join(" ") });
  const points = (values) => values.map((value, at) => (value === null ? null : [x(times[at]), y(value)]));
  let floor = times.map(() => 0);
  for (const line of lines) {
    const look = { "data-model": line.model };
    if (stacked) {
      const ceiling = floor.map((value, at) => value + line.values[at]);
      shape(plot, "path", { ...look, d: polyline([...points(ceiling), ...points(floor).reverse()]), fill: line.colour, opacity: 0.85 });
      floor = ceiling;
    } else {
      shape(plot, "path", {
        ...look, d: polyline(points(line.values)), class: "curve", stroke: line.colour,
        "stroke-dasharray": line.dash, "stroke-width": line.model === "aggregate" ? 2 : 1.4,
      });
    }
  }
  for (let from = 0, to = 1; strip && from < times.length; to++) {
    if (to < times.length && strip[to] === strip[from]) continue;
    const start = x(times[from - 1] ?? 0);
    if (strip[from]) shape(svg, "rect", { x: start, y: 4, width: x(times[to - 1]) - start, height: 6, fill: strip[from] });
    from = to;
  }
  for (const { dot, colour, model } of lines.filter((line) => line.dot)) {
    shape(svg, "circle", { cx: x(dot[0]), cy: y(dot[1]), r: 4.5, fill: colour, stroke: "#fff", "data-dot": model });
  }
  for (const time of marks) shape(svg, "path", { d: `M${x(time)} ${bottom - 7}v8`, class: "mark" });
  addReadout(holder, svg, times, lines, { x, bottom, unit, open });
}

// The values under the pointer, the last tap or the arrow keys.
function addReadout(holder, svg, times, lines, { x, bottom, unit, open }) {
  const cursor = shape(svg, "path", { class: "cursor" });
  const tip = Object.assign(holder.appendChild(document.createElement("div")), { className: "tip", hidden: true });
  tip.setAttribute("aria-live", "polite");
  let at = 0, tapped = false;

  function read(index) {
    at = Math.max(0, Math.min(index, times.length - 1));
    const place = x(times[at]);
    cursor.setAttribute("d", `M${place} 4V${bottom}`);
    tip.replaceChildren(times[at].toFixed(unit === " s" ? 1 : 0) + unit);
    const shown = lines.filter((line) => line.values[at] !== null).sort((a, b) => b.values[at] - a.values[at]);
    for (const line of shown.slice(0, 12)) {
      const dot = document.createElement("i");
      dot.style.background = line.colour;
      tip.appendChild(document.createElement("div")).append(dot, `${brief(line.values[at])} ${line.label}`);
    }
    if (open && tapped) tip.appendChild(Object.assign(document.createElement("button"), { textContent: "Open the scene", onclick: choose }));
    tip.hidden = false;
    const room = holder.clientWidth - tip.offsetWidth;
    tip.style.left = `${Math.max(0, Math.min(place > holder.clientWidth / 2 ? place - tip.offsetWidth - 12 : place + 12, room))}px`;
  }

  function point(event) {
    const place = event.clientX - svg.getBoundingClientRect().left, found = times.findIndex((time) => x(time) >= place);
    tapped = event.pointerType !== "mouse";
    read(found < 0 ? times.length : found);
  }

  function hide() {
    tip.hidden = true;
    cursor.removeAttribute("d");
  }

  const choose = () => open?.(times[at], 8 / (x(1) - x(0)));
  svg.onpointermove = svg.onpointerdown = point;
  svg.onpointerleave = () => tapped || hide();
  svg.onclick = () => tapped || choose(); // a finger cannot hover, so its tap only reads
  holder.onfocus = () => tip.hidden && read(at);
  holder.onblur = (event) => tip.contains(event.relatedTarget) || hide();
  holder.onkeydown = (event) => {
    const stride = Math.ceil(times.length / (event.shiftKey ? 10 : 100));
    const next = { ArrowLeft: at - stride, ArrowRight: at + stride, Home: 0, End: times.length }[event.key];
    if (event.key === "Enter") choose();
    if (event.key === "Escape") hide();
    if (next === undefined) return;
    event.preventDefault();
    read(next);
  };
}

// Missed against false conflicts, up to twice the most false ones that a top mode has.
function drawConflicts(holder, models) {
  const end = Math.max(10, 2 * Math.max(...models.map(({ dot }) => dot[0])));
  const even = Array.from({ length: 101 }, (_, at) => Math.round((at * end) / 100));
  const corners = models.flatMap(({ points }) => points.map(([count]) => count)).filter((count) => count <= end);
  const counts = [...new Set([...even, ...corners])].sort((a, b) => a - b);
  const missed = (points, count) => {
    const before = points.findLastIndex(([own]) => own <= count), [from, to] = [points[before], points[before + 1]];
    if (from[0] === count) return from[1];
    return to ? from[1] + ((to[1] - from[1]) * (count - from[0])) / (to[0] - from[0]) : null;
  };
  const lines = models.map((model) => ({ ...model, values: counts.map((count) => missed([[0, 100], ...model.points], count)) }));
  drawChart(holder, counts, lines, { height: 280, range: [0, 100], unit: " false, per cent missed:" });
}

function cumulative(values) {
  let total = 0;
  return values.map((value) => (total += value));
}

// The mean over the fewest recent stretches of time that hold `size` agent-frames. It stops where
// nothing has been scored for a while, rather than pass for a steady error.
function sliding(sums, { counts, times }, size) {
  const totals = [0, ...cumulative(sums)], seen = [0, ...cumulative(counts)];
  const least = Math.min(size, seen.at(-1)) / 10;
  let from = 0, fresh = -Infinity;
  return sums.map((_, at) => {
    if (counts[at]) fresh = times[at];
    while (seen[at + 1] - seen[from + 1] >= size) from++;
    const count = seen[at + 1] - seen[from];
    return count >= least && times[at] - fresh < 1 ? (totals[at + 1] - totals[from]) / count : null;
  });
}

// The range to show. One wild expert may run off the top rather than flatten all the others.
function rangeOf(lines, fromZero) {
  const known = (line) => line.values.filter((value) => value !== null);
  const lowest = Math.min(fromZero ? 0 : Infinity, ...lines.map((line) => Math.min(...known(line))));
  const peaks = lines.map((line) => Math.max(...known(line))).sort((a, b) => a - b);
  const highest = Math.min(peaks.at(-1), lowest + 3 * (peaks[peaks.length >> 1] - lowest));
  const margin = 0.05 * (highest - lowest);
  return [fromZero ? 0 : lowest - margin, highest + margin];
}

function drawCharts(article, data, viewer) {
  const choice = (name) => article.querySelector(`[data-choice=${name}]`).value;
  const experts = new Set(data.experts?.map((expert) => expert.model));
  const toScenes = { marks: viewer?.incidents, open: viewer?.openNear };
  const onTop = (a, b) => (a.model === "aggregate") - (b.model === "aggregate");
  for (const holder of article.querySelectorAll("[data-chart]")) {
    const name = holder.dataset.chart;
    Object.assign(holder, { tabIndex: 0, role: "application", ariaLabel: "Chart. The arrow keys read it" });
    if (name === "conflicts") {
      drawConflicts(holder, [...data.conflicts].sort(onTop));
    } else if (name === "weights") {
      const lines = data.experts.map((expert, index) => ({ ...expert, values: data[choice("weights")][index] }));
      drawChart(holder, data.times, lines, { height: 200, range: [0, 1], stacked: true, open: toScenes.open });
    } else if (name === "regret") {
      const models = data.sums[choice("regret")], ours = models.find((line) => line.model === "aggregate");
      const lines = models.filter((line) => ours && line !== ours)
        .map((line) => ({ ...line, values: cumulative(line.sums.map((sum, at) => ours.sums[at] - sum)) }));
      const bound = (extreme) => 1.05 * extreme(0, ...lines.map((line) => extreme(...line.values)));
      drawChart(holder, data.times, lines, { height: 240, range: [bound(Math.min), bound(Math.max)], ...toScenes });
    } else if (data.sums[name].length) {
      const lines = data.sums[name]
        .map((line) => ({ ...line, values: sliding(line.sums, data, +choice("window")) })).sort(onTop);
      const rivals = lines.filter((line) => experts.has(line.model));
      const strip = data.times.map((_, at) => rivals.filter((line) => line.values[at] !== null)
        .sort((a, b) => a.values[at] - b.values[at])[0]?.colour);
      drawChart(holder, data.times, lines, { height: 220, range: rangeOf(lines, name !== "nll"), strip, ...toScenes });
    }
  }
}
