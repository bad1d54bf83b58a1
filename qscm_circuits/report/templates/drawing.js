// The sphere and the timeline. They project and join points that Python computed, and nothing more.

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function camera([azimuth, elevation]) {
  const [a, e] = [azimuth, elevation].map((degrees) => (degrees * Math.PI) / 180);
  return ([x, y, z]) => {
    const forward = x * Math.cos(a) + y * Math.sin(a);
    return {
      x: 100 * (y * Math.cos(a) - x * Math.sin(a)),
      y: 100 * (forward * Math.sin(e) - z * Math.cos(e)),
      depth: forward * Math.cos(e) + z * Math.sin(e),
    };
  };
}

// A line on the sphere, paler on the far side.
function curve(points, project, attributes) {
  const spots = points.map(project);
  const sides = { near: "", far: "" };
  let previous = null;
  spots.slice(1).forEach((to, i) => {
    const side = spots[i].depth + to.depth < -0.1 ? "far" : "near";
    if (side !== previous) sides[side] += `M${spots[i].x} ${spots[i].y}`;
    sides[side] += `L${to.x} ${to.y}`;
    previous = side;
  });
  const group = shape("g", attributes);
  group.append(shape("path", { d: sides.far, opacity: 0.5 }), shape("path", { d: sides.near }));
  return group;
}

function globe(project) {
  const circle = Array.from({ length: 73 }, (_, i) => [Math.cos((i * Math.PI) / 36), Math.sin((i * Math.PI) / 36)]);
  const rings = [([u, v]) => [u, v, 0], ([u, v]) => [u, 0, v], ([u, v]) => [0, u, v]];
  const parts = [shape("circle", { r: 100, class: "ball" })];
  parts.push(...rings.map((ring) => curve(circle.map(ring), project, { class: "ring" })));
  for (const axis of [[1, 0, 0], [0, 1, 0], [0, 0, 1]]) {
    const { x, y } = project(axis);
    parts.push(shape("path", { d: `M${-x} ${-y}L${x} ${y}`, class: "axis" }));
  }
  const labels = { x: [1.14, 0, 0], y: [0, 1.14, 0], [`|0⟩ ${data.states[0]}`]: [0, 0, 1.19], [`|1⟩ ${data.states[1]}`]: [0, 0, -1.19] };
  for (const [text, place] of Object.entries(labels)) {
    const { x, y } = project(place);
    parts.push(shape("text", { x, y, class: place[2] ? "pole" : "letter" }, text));
  }
  return parts;
}

// The first part of a path, for the moving state.
function partOf(path, fraction) {
  const reach = fraction * (path.length - 1);
  const [from, to] = [path[Math.floor(reach)], path[Math.ceil(reach)]];
  return [...path.slice(0, Math.floor(reach) + 1), from.map((value, i) => value + (reach % 1) * (to[i] - value))];
}

// A flat picture cannot show how deep in the ball a point lies. Its circle around the axis does.
function depthMarks([x, y, z], project) {
  const reach = Math.hypot(x, y);
  const ring = Array.from({ length: 49 }, (_, i) => [reach * Math.cos((i * Math.PI) / 24), reach * Math.sin((i * Math.PI) / 24), z]);
  const shell = shape("circle", { r: 100 * Math.hypot(x, y, z), class: "shell" });
  return [shell, curve([[0, 0, z], [x, y, z]], project, { class: "depth" }), curve(ring, project, { class: "depth" })];
}

function drawSphere(svg, steps, index, fraction, view) {
  const project = camera(view);
  const parts = globe(project);
  const step = steps[index];
  steps.forEach((other, i) => {
    const age = index - i;
    if (age === 0 || Math.abs(age) > 24) return;
    const look = age > 0 ? { stroke: other.colour, opacity: 0.75 - 0.027 * age, class: "trail" } : { class: "ahead" };
    parts.push(curve(other.path, project, look));
  });
  if (step.refused.length) {
    const { x, y } = project(step.refused.at(-1));
    parts.push(curve(step.refused, project, { class: "refused" }));
    parts.push(shape("path", { d: `M${x - 3} ${y - 3}l6 6m0 -6l-6 6`, class: "cross" }));
  }
  const travelled = partOf(step.path, fraction);
  const { x, y } = project(travelled.at(-1));
  if (data.mixed) parts.push(...depthMarks(travelled.at(-1), project));
  parts.push(curve(travelled, project, { stroke: step.colour, class: "move" }));
  parts.push(shape("path", { d: `M0 0L${x} ${y}`, class: "vector" }));
  parts.push(shape("circle", { id: "state", cx: x, cy: y, r: 4.5, class: "state" }));
  svg.replaceChildren(...parts);
}

const MARGIN = { left: 30, right: 22, top: 14, bottom: 20 };

function drawTimeline(svg, driver, index) {
  const { width, height } = svg.getBoundingClientRect();
  const { steps, samples } = driver;
  const x = (i) => MARGIN.left + (i / (steps.length - 1)) * (width - MARGIN.left - MARGIN.right);
  const y = (p) => MARGIN.top + (1 - p) * (height - MARGIN.top - MARGIN.bottom);
  const line = steps.map((step, i) => `${x(i)} ${y(step.p)}`).join("L");
  const parts = [0, 0.5, 1].flatMap((p) => [
    shape("path", { d: `M${x(0)} ${y(p)}H${x(steps.length - 1)}`, class: "rule" }),
    shape("text", { x: MARGIN.left - 8, y: y(p) + 4, "text-anchor": "end" }, p),
  ]);
  parts.push(shape("path", { d: `M${x(0)} ${y(0)}L${line}V${y(0)}z`, class: "area" }));
  parts.push(shape("path", { d: `M${line}`, class: "line" }));
  const labelWidth = 40 + 7 * samples.at(-1).t.length;
  const every = Math.ceil((samples.length * labelWidth) / Math.max(width, labelWidth));
  steps.forEach((step, i) => {
    if (step.refused.length) parts.push(shape("path", { d: `M${x(i)} ${y(step.p) - 3}l-3.5 -6h7z`, fill: step.colour }));
    if (step.kind !== "relaxation" && step.kind !== "dephasing") return;
    parts.push(shape("circle", { cx: x(i), cy: y(step.p), r: 2.8, class: "end" }));
    const overflows = Math.min(x(i), width - x(i)) < 0.35 * labelWidth;
    if (step.sample % every || overflows) return;
    parts.push(shape("text", { x: x(i), y: height - 3, "text-anchor": "middle" }, `t = ${samples[step.sample].t}`));
  });
  parts.push(shape("path", { d: `M${x(index)} ${y(0)}V${y(1)}`, class: "cursor" }));
  parts.push(shape("circle", { cx: x(index), cy: y(steps[index].p), r: 5, class: "state" }));
  svg.replaceChildren(...parts);
}

function stepUnder(event, svg, steps) {
  const { left, width } = svg.getBoundingClientRect();
  return Math.round(((event.clientX - left - MARGIN.left) / (width - MARGIN.left - MARGIN.right)) * (steps.length - 1));
}
