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

function sceneViewer(section, data) {
  const scenes = data.scenes.map((text) => readScene(text, data.experts.length + 1));
  const svg = section.querySelector(".scene"), slider = section.querySelector("[type=range]");
  const boxes = [...section.querySelectorAll("[type=checkbox]")];
  const button = (name) => section.querySelector(`[data-do=${name}]`);
  const models = [...data.experts, data.aggregate];
  const scene = () => scenes[slider.value];
  let view = null; // null follows the traffic; else its centre, and pixels a metre
  let chosen = null, timer = null, drag = null;

  // `flat` is x, y pairs in centimetres from the agent.
  function metres(agent, flat) {
    const [x, y] = agent.pose, points = [[x, y]];
    for (let at = 0; at < flat.length; at += 2) points.push([x + flat[at] / 100, y + flat[at + 1] / 100]);
    return points;
  }

  function fitted() {
    const points = scene().agents.flatMap((agent) => metres(agent, [...agent.truth, ...agent.paths.at(-1)[0].slice(1)]));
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
    const { time, total, agents } = scene();
    const picked = agents.find((agent) => agent.id === chosen), shown = picked ? [picked] : agents;
    svg.replaceChildren();

    // There is no map, but where anyone ever went shows the roads.
    const near = (agent) => Math.hypot(agent.pose[0] - x, agent.pose[1] - y) * scale < width + height;
    const roads = scenes.flatMap((other) => other.agents.filter(near).map((agent) => route(agent, agent.truth)));
    stroke(roads.join(""), "#eceef2", Math.max(3, 3 * scale));
    if (boxes.at(-1).checked) stroke(shown.map((agent) => route(agent, agent.truth)).join(""), "#f7d354", 8);
    models.forEach((model, index) => {
      for (const agent of boxes[index].checked ? shown : []) {
        for (const [percent, ...flat] of agent.paths[index]) {
          const look = { opacity: 0.25 + 0.75 * Math.sqrt(percent / 100), "data-model": model.model };
          stroke(route(agent, flat), model.colour, model === data.aggregate ? 1.3 : 2.4, look);
        }
      }
    });
    for (const agent of agents) {
      const [length, breadth] = agent.size.map((side) => Math.max(6, side * scale)), heading = agent.pose[2];
      const box = shape(svg, "rect", {
        x: -length / 2, y: -breadth / 2, width: length, height: breadth, rx: heading === null ? length : 2,
        transform: `translate(${pixel(agent.pose)}) rotate(${(-heading * 180) / Math.PI})`,
        class: agent === picked ? "agent chosen" : "agent", "data-id": agent.id,
      });
      shape(box, "title", {}, `${agent.kind.toLowerCase()} ${agent.id}`);
    }
    const bar = roundStep(60 / scale);
    stroke(`M16 ${height - 16}h${bar * scale}`, "#5b6472", 2);
    shape(svg, "text", { x: 16, y: height - 24 }, `${brief(bar)} m`);

    section.querySelector("output").textContent = `${time.toFixed(1)} s`;
    const weights = picked?.weights.map((percent, index) => percent && `${models[index].label} ${percent}%`);
    section.querySelector(".caption").textContent = picked
      ? `${picked.kind.toLowerCase()} ${picked.id}: ${weights.filter(Boolean).join(", ")}`
      : `${agents.length < total ? `the middle ${agents.length} of ` : ""}${total} agents`;
  }

  function look(next) {
    view = next;
    draw();
  }

  function zoom(factor) {
    const { x, y, scale } = view ?? fitted(), agent = scene().agents.find(({ id }) => id === chosen);
    look({ x: agent?.pose[0] ?? x, y: agent?.pose[1] ?? y, scale: Math.min(scale * factor, 500) });
  }

  function step() {
    slider.value = (+slider.value + 1) % scenes.length;
    draw();
  }

  section.oninput = draw;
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
  svg.onpointerup = svg.onpointercancel = () => {
    if (drag && !drag.moved) chosen = drag.id;
    drag = null;
    draw();
  };
  return draw;
}
