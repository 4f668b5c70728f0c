// Receives the run's state from the server, shows it, and sends back what the controls ask.
// All text is set with textContent, so a scheme's name is never taken for markup.

import { drawEye, drawFrames, drawHistory, drawScores, drawWaveform } from "./plots.js";

const NO_NOISE_DB = 25; // The noise slider counts down from this signal-to-noise ratio.
const HOLD_REPEAT_MS = 500;
const ENDINGS = {
  ended: "The run has ended. These are its final totals.",
  failed: "The run has stopped:",
  lost: "The connection to ppmlink is lost, so this picture is no longer live.",
};

const element = (id) => document.getElementById(id);
let state = { status: "starting", history: [] };
let shownCount = 0, drawing = false, holding = null, requests = Promise.resolve();

function setText(id, text) {
  // Setting the same text again would make a screen reader repeat it.
  if (element(id).textContent !== text) element(id).textContent = text;
}

function made(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function lockState() {
  if (state.status in ENDINGS) return ["ended", "■ Ended"];
  if (state.status !== "running") return ["starting", "Starting"];
  if (!state.decode) return ["sending", "Sending"];
  return state.locked ? ["locked", "✓ Locked"] : ["hunting", "✕ No lock"];
}

function showHeader() {
  const [kind, words] = lockState();
  element("lock").className = kind;
  setText("lock", words);
  const notice = [ENDINGS[state.status], state.notice].filter(Boolean).join(" ");
  setText("notice", notice);
  element("notice").hidden = !notice;
  if (!state.source) return;
  setText("source", state.source);
  element("source").classList.toggle("hardware", state.hardware);
  const decisions = state.decode && `${state.decode === "soft" ? "soft" : "hard"} decisions`;
  const blocked = state.controls?.blocked && "beam blocked";
  setText("link", [state.scheme, state.rate, decisions, blocked].filter(Boolean).join(" · "));
}

function showSignal() {
  const { rows = [], scores = [], waveform } = state.signal ?? {};
  const highest = scores.reduce((most, score) => Math.max(most, score), -Infinity);
  const best = scores.indexOf(highest), alone = best === scores.lastIndexOf(highest);
  drawFrames(element("frames"), rows);
  drawScores(element("scores"), scores, alone ? best : null);
  let caption = alone
    ? `Shift ${best} scores highest: ${highest?.toFixed(2)}.`
    : "No shift stands out.";
  if (!scores.length) caption = "No slots have arrived yet.";
  if (state.decode === "board") {
    caption = "The board decodes by itself. Use --decode host to see slots.";
  }
  setText("best", caption);
  for (const part of document.querySelectorAll(".signal")) part.hidden = state.decode === null;
  for (const part of document.querySelectorAll(".soft")) part.hidden = state.decode !== "soft";
  if (!waveform) return;
  drawWaveform(element("waveform"), waveform);
  drawEye(element("eye"), waveform);
}

function showTotals() {
  const { totals = [], warnings = [], theory } = state;
  const rows = totals.map(([name, rate, counts]) => {
    const row = document.createElement("tr");
    row.append(made("th", name), made("td", rate), made("td", counts));
    return row;
  });
  element("totals").replaceChildren(...rows);
  element("warnings").replaceChildren(...warnings.map((warning) => made("li", warning)));
  setText("events", state.events ?? "");
  setText("count", state.count > 1 ? `of count ${state.count}, since the last change` : "");
  const value = theory?.value ? theory.value.toExponential(2) : "0";
  const bound = theory?.exact ? "" : "at most ";
  setText("theory", theory ? `Theory gives a symbol error rate of ${bound}${value}.` : "");
  element("theory-key").hidden = !theory;
  drawHistory(element("history"), state.history, theory);
}

function labelSliders() {
  const noise = element("noise").valueAsNumber;
  const labels = {
    flip: `${element("flip").value}%`,
    noise: noise ? `SNR ${NO_NOISE_DB - noise} dB` : "none",
  };
  for (const [id, text] of Object.entries(labels)) {
    setText(`${id}-value`, text);
    element(id).setAttribute("aria-valuetext", text);
  }
}

/** Set the controls once for each count, so that they do not move under the viewer's hand. */
function showControls() {
  const { controls } = state;
  element("controls").hidden = !controls || state.status in ENDINGS;
  if (!controls || shownCount === state.count) return;
  const menu = element("scheme");
  if (!menu.length) menu.append(...controls.schemes.map((name) => new Option(name, name)));
  const values = {
    scheme: controls.scheme,
    flip: 100 * controls.flip,
    noise: NO_NOISE_DB - (controls.snr_db ?? NO_NOISE_DB),
  };
  for (const [id, value] of Object.entries(values)) {
    if (state.notice || element(id) !== document.activeElement) element(id).value = value;
  }
  labelSliders();
  // A value from the command line may lie between a slider's steps.
  setText("flip-value", `${Number((100 * controls.flip).toPrecision(3))}%`);
  if (controls.snr_db !== null) setText("noise-value", `SNR ${controls.snr_db} dB`);
  shownCount = state.count;
}

function show(changes) {
  state = { ...state, ...changes };
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    showHeader();
    showControls();
    showSignal();
    showTotals();
  });
}

/** Send a request after those before it, so that a release never overtakes its press. */
function ask(request) {
  const post = {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(request),
  };
  requests = requests.then(() => fetch("control", post)).catch(() => show({}));
}

function hold(held) {
  if (held === (holding !== null)) return;
  clearInterval(holding);
  holding = held ? setInterval(() => ask({ block: true }), HOLD_REPEAT_MS) : null;
  element("block").setAttribute("aria-pressed", held);
  ask({ block: held });
}

const on = (id, events, act) => events.forEach((name) => element(id).addEventListener(name, act));
on("scheme", ["change"], (event) => ask({ scheme: event.target.value }));
on("flip", ["change"], (event) => ask({ flip: event.target.valueAsNumber / 100 }));
on(
  "noise",
  ["change"],
  ({ target }) => ask({ snr_db: target.valueAsNumber ? NO_NOISE_DB - target.valueAsNumber : null }),
);
on("controls", ["input"], labelSliders);
on("block", ["pointerdown"], () => hold(true));
on("block", ["keydown"], (event) => [" ", "Enter"].includes(event.key) && hold(true));
on("block", ["pointerup", "pointerleave", "pointercancel", "keyup", "blur"], () => hold(false));
on("block", ["contextmenu"], (event) => event.preventDefault());
on("slip", ["click"], () => ask({ slip: true }));
on("stop", ["click"], () => ask({ stop: true }));
addEventListener("resize", () => show({}));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => show({}));

const events = new EventSource("events");
events.onmessage = (event) => {
  show(JSON.parse(event.data));
  if (state.status in ENDINGS) events.close();
};
events.onerror = () => show({ status: "lost" });
