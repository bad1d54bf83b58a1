// The explorer's controls and text. Every number that it shows was computed in Python.

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const data = JSON.parse(byId("explorer-data").textContent);
const MOVE_MS = matchMedia("(prefers-reduced-motion: reduce)").matches ? 1 : 450;
const PLAY_MS = 800;

const now = { driver: 0, step: 0, view: data.view, ...recall() };
let driver, fraction = 1, animation, player = null;

// A notebook replaces the whole page when a slider moves, so the place is kept outside it.
function recall() {
  try {
    return data.memory ? JSON.parse(sessionStorage.getItem(data.memory)) : null;
  } catch {
    return null; // A sandboxed frame has no storage.
  }
}

function remember() {
  try {
    if (data.memory) sessionStorage.setItem(data.memory, JSON.stringify(now));
  } catch {
    // As above.
  }
}

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children); // Strings become text, never markup.
  return node;
}

function points(numbers) {
  const scaled = numbers.map((number) => number / data.radius);
  return Array.from({ length: scaled.length / 3 }, (_, i) => scaled.slice(3 * i, 3 * i + 3));
}

function openDriver(position, step) {
  const record = data.drivers[(now.driver = position)];
  const steps = record.steps.map((row) => {
    const one = Object.fromEntries(data.fields.map((field, i) => [field, row[i]]));
    return { ...one, path: points(one.path), refused: points(one.refused ?? []), colour: data.colours[one.kind] };
  });
  driver = { ...record, steps };
  byId("driver").value = position;
  byId("reason").textContent = record.reason;
  byId("step").max = steps.length - 1;
  go(step, false);
}

function go(step, moving = true) {
  const target = Math.max(0, Math.min(step, driver.steps.length - 1));
  const start = moving && target === now.step + 1 ? performance.now() : -Infinity;
  now.step = target;
  showStep();
  cancelAnimationFrame(animation);
  (function frame() {
    fraction = Math.min((performance.now() - start) / MOVE_MS, 1);
    showSphere();
    if (fraction < 1) animation = requestAnimationFrame(frame);
  })();
  remember();
}

function jump(step) {
  pause();
  go(step);
}

function pause() {
  clearInterval(player);
  player = null;
  byId("play").textContent = "Play";
}

function togglePlay() {
  if (player !== null) return pause();
  const atEnd = () => now.step === driver.steps.length - 1;
  go(atEnd() ? 0 : now.step + 1);
  player = setInterval(() => (atEnd() ? pause() : go(now.step + 1)), PLAY_MS);
  byId("play").textContent = "Pause";
}

function turnTo([azimuth, elevation]) {
  now.view = [azimuth, Math.max(-89, Math.min(89, elevation))];
  showSphere();
  remember();
}

const turnBy = (across, down) => turnTo([now.view[0] - across, now.view[1] + down]);
const showSphere = () => drawSphere(byId("sphere"), driver.steps, now.step, fraction, now.view);
const showTimeline = () => drawTimeline(byId("timeline"), driver, now.step);

function showStep() {
  const step = driver.steps[now.step];
  const sample = driver.samples[step.sample];
  const cut = driver.samples.length < driver.length ? ` (${count(driver.samples.length)} shown)` : "";
  byId("p-defensive").textContent = step.p.toFixed(4);
  byId("meter").style.width = `${100 * step.p}%`;
  byId("sample").textContent = `t = ${sample.t} · sample ${count(step.sample + 1)} of ${count(driver.length)}${cut}`;
  byId("amplitudes").textContent = data.mixed ? position(step.bloch) : amplitudes(step.amplitudes);
  byId("story").textContent = data.mixed ? mixedStory(step, sample) : story(step);
  byId("story").style.borderColor = step.colour;
  byId("step").value = now.step;
  byId("choices").replaceChildren(...data.alternatives.map((name, i) => choice(name, sample, i)));
  showCircuit(step.sample);
  showTimeline();
}

function amplitudes([a, b, c, d]) {
  return `α = ${complex(a, b)}\nβ = ${complex(c, d)}`;
}

function position([x, y, z]) {
  return `${Math.hypot(x, y, z).toFixed(3)} from the centre\n${Math.hypot(x, y).toFixed(3)} from the axis`;
}

function complex(real, imaginary) {
  return `${real.toFixed(3).replace("-", "−")} ${imaginary < 0 ? "−" : "+"} ${Math.abs(imaginary).toFixed(3)}i`;
}

function showCircuit(sample) {
  const circuit = byId("circuit");
  if (circuit.contains(document.activeElement)) byId("explorer").focus({ preventScroll: true });
  circuit.replaceChildren(...driver.steps.flatMap((step, i) => (step.sample === sample ? [gate(step, i)] : [])));
  circuit.scrollLeft = circuit.querySelector(".current").offsetLeft - circuit.clientWidth / 2;
}

function gate(step, index) {
  const cue = data.cues.findIndex((one) => one.name === step.cue);
  const turns = step.gate.startsWith("R") && step.kind !== "relaxation";
  const caption = data.mixed ? step.cue.replace(/^drift_.$/, "drift") : step.kind === "relaxation" ? "classical" : "baseline";
  const name = { redirected: "Geo", clamped: "Geo", held: "Hold" }[step.decision] ?? step.gate;
  const button = element(
    "button",
    `gate ${step.kind} ${index === now.step ? "current" : index > now.step ? "later" : ""}`,
    element("span", "cue", cue < 0 ? caption : step.cue),
    element("span", "reading", cue < 0 ? "" : driver.samples[step.sample].cues[cue]),
    element("span", "box", element("b", "", name), turns ? step.applied.toFixed(2) : ""),
    element("span", "decision", step.gate === "RX" ? (step.decision ?? "") : ""),
  );
  button.style.setProperty("--colour", step.colour);
  if (cue >= 0) button.title = `From the column ${data.cues[cue].column}`;
  button.onclick = () => jump(index);
  return button;
}

function story(step) {
  const p = `P(${data.states[1]})`;
  const [angle, applied] = [step.angle, step.applied].map((radians) => `${radians.toFixed(3)} rad`);
  if (step.kind === "initialisation") {
    const when = data.carries ? `The ${data.noun} starts` : "Without carry-forward, every sample starts again";
    return `${when} from the baseline state: RY turns |0⟩ through ${angle}.`;
  }
  if (step.kind === "relaxation") {
    const change = step.p - driver.steps[now.step - 1].p;
    const moves = change > 0 ? `adds the baseline's amplitudes, which here raises ${p}` : "draws the state toward the baseline";
    const how = change === 0 ? `leaves ${p} as it is here` : moves;
    return `Relaxation ${how}. The result weighs the two choice models for this sample.`;
  }
  if (step.angle === 0) return `The ${step.cue} cue is absent or too weak to show: the state stays where it is.`;
  if (step.kind === "phase") {
    return `The ${step.cue} cue turns the phase through ${angle}. ${p} stays, but later cues may act differently.`;
  }
  if (step.decision === "accepted") return `The ${step.cue} cue turns the state through ${angle} about x.`;
  const outcome = {
    redirected: "The safeguard turns the state as far, straight toward |1⟩.",
    clamped: `The safeguard turns the state toward |1⟩, and stops there after ${applied}.`,
    held: "The state is held where it is.",
  };
  const refusal = `An RX through ${angle} would lower ${p} to ${step.candidate.toFixed(4)} (dashed).`;
  return `${refusal} ${outcome[step.decision]}`;
}

function mixedStory(step, sample) {
  const [first, second] = data.states;
  const who = data.cues.some((cue) => cue.name === step.cue) ? `The ${step.cue} cue` : "The drift";
  const angle = `${step.applied.toFixed(3).replace("-", "−")} rad`;
  if (step.gate.startsWith("R") && step.applied === 0) return `${who} is absent or too weak to show: the state stays where it is.`;
  const before = driver.steps[Math.max(now.step - 1, 0)];
  const pull = step.p === before.p ? "and here tells the states no further apart" : `toward ${step.p > before.p ? second : first}`;
  const still = String(step.bloch) === String(before.bloch);
  return {
    initialisation: `The ${data.noun} starts ${first} or ${second} by plain chance: a mixed state, on the vertical axis.`,
    cue: `${who} turns the state through ${angle} about x. A turn keeps its distance from the centre.`,
    phase: `${who} turns the state through ${angle} about z. P(${second}) stays, but later turns may act differently.`,
    jump: `The ${data.noun} may jump to the other state, as in a Markov chain. That can move the height, and shrink the state toward the axis.`,
    dephasing: `${still ? "Dephasing leaves this state as it is" : "Dephasing draws the state toward the axis, at the same height"}. The action is chosen from here.`,
    measurement:
      sample.chosen === null
        ? "The action is not known, so the height stays. Some action was taken, and that alone costs coherence."
        : `The action, ${data.alternatives[sample.chosen]}, is a measurement. It weighs the state by Bayes' rule, ${pull}.`,
  }[step.kind];
}

function choice(name, sample, i) {
  const bar = element("div", "");
  bar.style.width = `${100 * sample.chances[i]}%`;
  const mark = sample.chosen === i ? "✓ chosen" : "";
  const share = `${(100 * sample.chances[i]).toFixed(1)}%`;
  const cells = [element("span", "", name), element("div", "meter", bar), element("span", "share", share)];
  return element("div", mark ? "choice chosen" : "choice", ...cells, element("span", "", mark));
}

function onDrag(target, act) {
  let last = null;
  target.onpointerdown = (event) => {
    target.setPointerCapture(event.pointerId);
    act((last = event), event);
  };
  target.onpointermove = (event) => {
    if (last?.pointerId !== event.pointerId) return;
    act(event, last);
    last = event;
  };
  target.onpointerup = target.onpointercancel = () => (last = null);
}

const ACTIONS = {
  first: () => jump(0),
  back: () => jump(now.step - 1),
  play: togglePlay,
  next: () => jump(now.step + 1),
  last: () => jump(Infinity),
};
const KEYS = { Home: "first", ArrowLeft: "back", " ": "play", ArrowRight: "next", End: "last" };
const TURNS = { ArrowLeft: [-10, 0], ArrowRight: [10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] };

// These keys mean the same whichever control has the focus. Enter still presses a button, and ↑ ↓ pick a driver.
function onKey(event) {
  const { key } = event;
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (event.shiftKey && key in TURNS) turnBy(...TURNS[key]);
  else if (key in KEYS) ACTIONS[KEYS[key]]();
  else return;
  event.preventDefault();
}

// A reason heads its drivers, since after a long id it would be cut off.
function listDrivers() {
  let group = byId("driver");
  data.drivers.forEach(({ name, reason }, i) => {
    if (reason !== (data.drivers[i - 1]?.reason ?? "")) {
      group = byId("driver").appendChild(Object.assign(element("optgroup", ""), { label: reason || "others" }));
    }
    group.append(new Option(name, i));
  });
}

listDrivers();
for (const [id, action] of Object.entries(ACTIONS)) byId(id).onclick = action;
byId("driver").onchange = (event) => {
  pause();
  openDriver(Number(event.target.value), 0);
};
byId("step").oninput = (event) => jump(Number(event.target.value));
byId("explorer").onkeydown = onKey;
byId("sphere").ondblclick = () => turnTo(data.view);
onDrag(byId("sphere"), (to, from) => turnBy((to.clientX - from.clientX) / 2, (to.clientY - from.clientY) / 2));
onDrag(byId("timeline"), (event) => jump(stepUnder(event, byId("timeline"), driver.steps)));
openDriver(now.driver, now.step);
new ResizeObserver(showTimeline).observe(byId("timeline"));
