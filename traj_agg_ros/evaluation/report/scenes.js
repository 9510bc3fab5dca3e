// The scene viewer. Metres become pixels here, since SVG's own floats are too coarse for UTM.

// Each path as its percent and its x, y pairs in centimetres, or null. `_pack` in scenes.py writes them.
function unpack({ width, data }) {
  const view = new DataView(Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from({ length: view.byteLength / 2 / width }, (_, row) => {
    const [unit, percent, ...flat] = Array.from({ length: width }, (_, at) => view.getInt16(2 * (row * width + at), true));
    return unit ? [percent, ...flat.map((value) => value * unit)] : null;
  });
}

function readScene(text, models) {
  const scene = JSON.parse(text);
  if (!scene.agents.length) return scene;
  const paths = unpack(scene.paths), truths = unpack(scene.truths);
  const modes = paths.length / scene.agents.length / models;
  scene.agents.forEach((agent, index) => {
    agent.truth = truths[index]?.slice(1) ?? [];
    agent.paths = Array.from({ length: models }, (_, model) => {
      const first = (index * models + model) * modes;
      return paths.slice(first, first + modes).filter(Boolean);
    });
  });
  return scene;
}

// What the picked agent's errors and weights were, in sentences.
function describe(agent, models) {
  const listed = (values, text) => values.map((value, index) => value !== null && `${models[index].label} ${text(value)}`).filter(Boolean);
  const errors = listed(agent.errors, (error) => `${error.toFixed(1)} m`).reverse().join(", ");
  const weights = listed(agent.weights.map((percent) => percent || null), (percent) => `${percent}%`).join(", ");
  const ending = agent.known ? `Its track ends after ${agent.known} s. ` : "Its track ends here. ";
  return `${agent.kind} ${agent.id}: ${agent.ended ? ending : ""}${errors && `Error after ${agent.known} s: ${errors}. `}Weights: ${weights}.`;
}

function sceneViewer(section, data) {
  const scenes = data.scenes.map((text) => readScene(text, data.experts.length + 1));
  const svg = section.querySelector(".scene"), slider = section.querySelector("[type=range]");
  const boxes = [...section.querySelectorAll("[type=checkbox]")], menu = section.querySelector("[data-agents]");
  const button = (name) => section.querySelector(`[data-do=${name}]`);
  const models = [...data.experts, data.aggregate];
  const scene = () => scenes[slider.value];
  const picked = () => scene().agents.find((agent) => agent.id === chosen);
  const shown = () => (picked() ? [picked()] : scene().agents);
  let view = null; // null follows the traffic; else its centre, and pixels a metre
  let chosen = null, timer = null, drag = null, listed = null;

  // `flat` is x, y pairs in centimetres from the agent.
  function metres(agent, flat) {
    const [x, y] = agent.pose, points = [[x, y]];
    for (let at = 0; at < flat.length; at += 2) points.push([x + flat[at] / 100, y + flat[at + 1] / 100]);
    return points;
  }

  function fitted() {
    const modes = (agent) => agent.paths.filter((_, index) => boxes[index].checked).flat().flatMap((path) => path.slice(1));
    const points = shown().flatMap((agent) => metres(agent, [...agent.truth, ...modes(agent)]));
    const [[x, wide], [y, high]] = [0, 1].map((axis) => {
      const values = points.length ? points.map((point) => point[axis]) : [0];
      const low = Math.min(...values), top = Math.max(...values);
      return [(low + top) / 2, 1.1 * (top - low) + 12];
    });
    return { x, y, scale: Math.min(svg.clientWidth / wide, svg.clientHeight / high, 16) };
  }

  function draw() {
    const { x, y, scale } = view ?? fitted(), width = svg.clientWidth, height = svg.clientHeight;
    const pixel = (point) => [width / 2 + (point[0] - x) * scale, height / 2 - (point[1] - y) * scale];
    const route = (agent, flat) => polyline(metres(agent, flat).map(pixel));
    const stroke = (d, colour, size, more) => shape(svg, "path", { d, stroke: colour, "stroke-width": size, ...more });
    const end = (agent, flat) => pixel(metres(agent, flat).at(-1));
    const { time, total, agents } = scene(), one = picked();
    svg.replaceChildren();

    // There is no map, but where anyone ever went shows the roads.
    const near = (agent) => Math.hypot(agent.pose[0] - x, agent.pose[1] - y) * scale < width + height;
    const roads = scenes.flatMap((other) => other.agents.filter(near).map((agent) => route(agent, agent.truth)));
    stroke(roads.join(""), "#eceef2", Math.max(3, 3 * scale));
    const truths = boxes.at(-1).checked ? shown() : [];
    stroke(truths.map((agent) => route(agent, agent.truth)).join(""), "#f7d354", 8);
    for (const agent of agents) {
      const [length, breadth] = agent.size.map((side) => Math.max(6, side * scale)), heading = agent.pose[2];
      const box = shape(svg, "rect", {
        x: -length / 2, y: -breadth / 2, width: length, height: breadth, rx: heading === null ? length : 2,
        transform: `translate(${pixel(agent.pose)}) rotate(${(-heading * 180) / Math.PI})`,
        class: agent === one ? "agent chosen" : "agent", "data-id": agent.id,
      });
      shape(box, "title", {}, `${agent.kind} ${agent.id}`);
    }

    // Paths go over the boxes and end in a dot, so that one that stands still is seen too.
    models.forEach((model, index) => {
      const ours = model === data.aggregate;
      for (const agent of boxes[index].checked ? shown() : []) {
        agent.paths[index].forEach(([percent, ...flat], place) => {
          const look = { opacity: 0.25 + 0.75 * Math.sqrt(percent / 100), "data-model": model.model };
          stroke(route(agent, flat), model.colour, ours ? 1.3 : 2.4, look);
          const [cx, cy] = end(agent, flat), r = (ours ? 2 : 3) * (one ? 1.7 : 1);
          if (!place) shape(svg, "circle", { cx, cy, r, fill: model.colour, "data-end": model.model });
        });
      }
    });
    for (const agent of truths.filter(({ ended }) => ended)) {
      stroke(`M${end(agent, agent.truth)}m-5 -5l10 10m0 -10l-10 10`, "#5f4300", 2, { class: "ended" });
    }
    if (one?.errors.at(-1) && truths.length && boxes.at(-2).checked) {
      const ends = [end(one, one.truth), end(one, one.paths.at(-1)[0].slice(1))];
      stroke(polyline(ends), "#b3261e", 1.5, { "stroke-dasharray": "4 4" });
      const [across, down] = [0, 1].map((axis) => (ends[0][axis] + ends[1][axis]) / 2);
      shape(svg, "text", { x: across + 8, y: down - 8, class: "error" }, `${one.errors.at(-1).toFixed(1)} m`);
    }
    const bar = roundStep(60 / scale);
    stroke(`M16 ${height - 16}h${bar * scale}`, "#5b6472", 2);
    shape(svg, "text", { x: 16, y: height - 24 }, `${brief(bar)} m`);

    section.querySelector("output").textContent = `${time.toFixed(1)} s`;
    button("link").hash = `bag=${section.dataset.bag}&time=${time}${one ? `&agent=${one.id}` : ""}`;
    slider.ariaValueText = `${time.toFixed(1)} s`;
    section.querySelector(".caption").textContent = one
      ? describe(one, models)
      : `${agents.length < total ? `${agents.length} of ` : ""}${total} agents`;
    if (listed !== agents) {
      const off = (agent) => (agent.ended ? -1 : agent.errors.at(-1) ?? -1);
      const name = (agent) => `${agent.kind} ${agent.id}${off(agent) < 0 ? "" : `, ${off(agent).toFixed(1)} m off`}`;
      const options = [...agents].sort((a, b) => off(b) - off(a)).map((agent) => new Option(name(agent), agent.id));
      menu.replaceChildren(new Option("all", ""), ...options);
      listed = agents;
    }
    menu.value = one?.id ?? "";
  }

  function look(next) {
    view = next;
    draw();
  }

  function zoom(factor) {
    const { x, y, scale } = view ?? fitted(), agent = view && picked();
    look({ x: agent?.pose[0] ?? x, y: agent?.pose[1] ?? y, scale: Math.min(scale * factor, 500) });
  }

  function step() {
    slider.value = (+slider.value + 1) % scenes.length;
    draw();
  }

  function pick(id) {
    chosen = id;
    look(null);
  }

  // Go to a scene, and pick an agent: unless told, the one that the scene was kept for.
  function open(index, id = scenes[index].agents[0]?.id) {
    if (timer) button("play").click();
    slider.value = index;
    pick(id);
    section.scrollIntoView();
    svg.focus({ preventScroll: true });
  }

  // One of the worst moments wins if it is within `leeway` seconds.
  function openNear(time, leeway) {
    const gap = (own) => Math.abs(own.time - time), near = scenes.filter((own) => own.incident && gap(own) <= leeway);
    open(scenes.indexOf((near.length ? near : scenes).reduce((best, own) => (gap(own) < gap(best) ? own : best))));
  }

  // The nearest scene. Of several at one time: one that was kept for this agent, or else has it.
  function openAt(time, id) {
    const gap = (own) => Math.abs(own.time - time);
    const fit = ({ agents, incident }) => (id === null ? !incident : agents.some((agent) => agent.id === id) + (agents[0]?.id === id));
    open(scenes.indexOf([...scenes].sort((a, b) => gap(a) - gap(b) || fit(b) - fit(a))[0]), id);
  }

  section.oninput = (event) => (event.target === menu ? pick(menu.value) : draw());
  svg.onkeydown = (event) => {
    const { x, y, scale } = view ?? fitted(), count = menu.length;
    const pan = (right, up) => () => look({ x: x + (60 * right) / scale, y: y + (60 * up) / scale, scale });
    const next = (by) => () => pick(menu[(menu.selectedIndex + by + count) % count].value);
    const action = {
      ArrowLeft: pan(-1, 0), ArrowRight: pan(1, 0), ArrowUp: pan(0, 1), ArrowDown: pan(0, -1),
      "+": button("in").onclick, "=": button("in").onclick, "-": button("out").onclick,
      n: next(1), N: next(1), p: next(-1), P: next(-1), Escape: () => pick(null),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  };
  button("in").onclick = () => zoom(1.6);
  button("out").onclick = () => zoom(1 / 1.6);
  button("fit").onclick = () => look(null);
  button("play").onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(step, 400);
    button("play").textContent = timer ? "Pause" : "Play";
  };
  svg.onpointerdown = (event) => {
    drag = { x: event.clientX, y: event.clientY, from: view ?? fitted(), id: event.target.dataset.id };
    svg.setPointerCapture(event.pointerId);
  };
  svg.onpointermove = (event) => {
    if (!drag) return;
    const dx = event.clientX - drag.x, dy = event.clientY - drag.y, { x, y, scale } = drag.from;
    drag.moved ||= Math.hypot(dx, dy) > 3;
    if (drag.moved) look({ x: x - dx / scale, y: y + dy / scale, scale });
  };
  svg.onpointerup = svg.onpointercancel = (event) => {
    if (drag && !drag.moved && event.type === "pointerup") chosen = drag.id;
    drag = null;
    draw();
  };
  return { draw, openNear, openAt, incidents: scenes.filter((own) => own.incident).map((own) => own.time) };
}
