// The page's plots. Each function redraws one canvas, and takes its colours from the style sheet.

const LIT = 1, MARKER = 2, WRONG = 4; // the bits of a slot's digit
const HISTORY_S = 60;
const DECADES = 5;
const WAVEFORM_SLOTS = 52;

/** Clear a canvas, and return its context with its size, its colours and the size of text. */
function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const style = getComputedStyle(canvas), em = parseFloat(style.fontSize);
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `${0.85 * em}px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  const use = (name) => pen.fillStyle = pen.strokeStyle = style.getPropertyValue(`--${name}`);
  return { pen, width, height, em, use };
}

/** Stroke a line through [x, y] points. A null point breaks it. */
function line(pen, points, width, dashes = []) {
  pen.beginPath();
  points.forEach((point, i) =>
    point && (points[i - 1] ? pen.lineTo(...point) : pen.moveTo(...point))
  );
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
}

/** Draw labelled axes. Ticks are [value, label], and the result maps values to the canvas. */
function axes({ pen, width, height, em, use }, [x0, x1], [y0, y1], xTicks, yTicks) {
  const left = 2.8 * em, right = width - 1.2 * em, top = 1.1 * em, bottom = height - 1.3 * em;
  const x = (value) => left + (right - left) * (value - x0) / (x1 - x0);
  const y = (value) => bottom - (bottom - top) * (value - y0) / (y1 - y0);
  for (const [value, label] of yTicks) {
    use("rule");
    line(pen, [[left, y(value)], [right, y(value)]], 1);
    use("soft");
    pen.textAlign = "right";
    pen.fillText(label, left - 0.4 * em, y(value));
  }
  pen.textAlign = "center";
  for (const [value, label] of xTicks) pen.fillText(label, x(value), height - 0.5 * em);
  return { x, y };
}

export function drawFrames(canvas, rows) {
  const { pen, width, height, use } = blank(canvas);
  if (!rows.length) return;
  const across = width / rows[0].length, down = height / Math.max(rows.length, 4);
  const r = 0.38 * Math.min(across, down);
  rows.forEach((row, j) =>
    [...row].map(Number).forEach((slot, i) => {
      const x = (i + 0.5) * across, y = (j + 0.5) * down;
      use(slot & MARKER ? "marker" : slot & LIT ? "data" : "soft");
      pen.lineWidth = Math.max(1, r / 5);
      pen.beginPath();
      if (slot & MARKER) pen.rect(x - 0.9 * r, y - 0.9 * r, 1.8 * r, 1.8 * r);
      else pen.arc(x, y, slot & LIT ? r : r / 5, 0, 2 * Math.PI);
      if (slot & LIT || !(slot & MARKER)) pen.fill();
      if (slot & MARKER) pen.stroke();
      if (!(slot & WRONG)) return;
      const d = 1.1 * r,
        cross = [[x - d, y - d], [x + d, y + d], null, [x - d, y + d], [x + d, y - d]];
      use("card");
      line(pen, cross, 0.8 * r);
      use("wrong");
      line(pen, cross, 0.4 * r);
    })
  );
}

/** Draw a bar for each shift. If one shift scores highest, a triangle marks it. */
export function drawScores(canvas, scores, best) {
  const plot = blank(canvas), { pen, em, use } = plot, n = scores.length;
  if (!n) return;
  const shifts = [0, 0.25, 0.5, 0.75, 1].map((share) => Math.round(share * (n - 1)));
  const ticks = shifts.map((shift) => [shift, shift]);
  const { x, y } = axes(plot, [-0.5, n - 0.5], [0, 1], ticks, [[0, "0"], [0.5, "0.5"], [1, "1"]]);
  const top = (score) => y(Math.min(Math.max(score, 0), 1.02));
  const bar = (shift, least) => {
    const width = Math.max(0.75 * (x(1) - x(0)), least);
    pen.fillRect(x(shift) - width / 2, y(0), width, top(scores[shift]) - y(0));
  };
  use("soft");
  pen.globalAlpha = 0.55;
  scores.forEach((_, shift) => bar(shift, 0.5));
  pen.globalAlpha = 1;
  if (best === null) return;
  use("marker");
  bar(best, 3);
  pen.fillText("▼", x(best), top(scores[best]) - 0.55 * em);
}

/** Draw [seconds ago, symbol error rate, sync error rate, count] on a logarithmic scale. */
export function drawHistory(canvas, history, theory) {
  const plot = blank(canvas), { pen, em, use } = plot;
  const decades = Array.from({ length: DECADES }, (_, k) => [-k, k ? `1e-${k}` : "1"]);
  const times = [[-60, "60 s ago"], [-40, "40"], [-20, "20"], [0, "now"]];
  const { x, y } = axes(plot, [-HISTORY_S, 0], [-DECADES, 0], times, [...decades, [-DECADES, "0"]]);
  // Only a rate of exactly zero lies on the lowest line.
  const level = (rate) => y(rate ? Math.max(Math.log10(rate), 0.3 - DECADES) : -DECADES);
  const changes = history.filter((point, i) => i && point[3] !== history[i - 1][3]);
  use("soft");
  for (const [time] of changes) line(pen, [[x(time), y(0)], [x(time), y(-DECADES)]], 1.5);
  const trace = (column) =>
    history.flatMap((point) => [
      ...(changes.includes(point) ? [null] : []),
      point[column] === null ? null : [x(point[0]), level(point[column])],
    ]);
  use("data");
  line(pen, trace(1), 0.2 * em);
  use("wrong");
  line(pen, trace(2), 0.2 * em, [0.45 * em, 0.3 * em]);
  if (!theory || !history.length) return;
  use("ink");
  const since = (changes.at(-1) ?? history[0])[0], height = level(theory.value);
  line(pen, [[x(since), height], [x(0), height]], 0.1 * em, [0.1 * em, 0.2 * em]);
}

function levelAxes(plot, levels, span, ticks) {
  const low = Math.min(...levels), high = Math.max(...levels, low + 1);
  return axes(plot, span, [low, high], ticks, [[low, low], [(low + high) / 2, "ADC"], [
    high,
    high,
  ]]);
}

export function drawWaveform(canvas, { times, levels }) {
  const plot = blank(canvas), end = times.at(-1);
  const ticks = [[-50, "50 slots ago"], [-25, "25"], [0, "0"]];
  const { x, y } = levelAxes(plot, levels, [-WAVEFORM_SLOTS, 0], ticks);
  const point = (time, i) => time < end - WAVEFORM_SLOTS ? null : [x(time - end), y(levels[i])];
  plot.use("data");
  line(plot.pen, times.map(point), 0.11 * plot.em);
}

/** Draw the waveform around every slot's centre, all on top of each other. */
export function drawEye(canvas, { times, levels }) {
  const plot = blank(canvas);
  const { x, y } = levelAxes(plot, levels, [-1, 1], [[-1, "−1 slot"], [0, "centre"], [1, "+1"]]);
  plot.use("data");
  plot.pen.globalAlpha = 0.3;
  for (let centre = Math.ceil(times[0]) + 1; centre < times.at(-1) - 1; centre++) {
    const point = (time, i) =>
      Math.abs(time - centre) > 1 ? [] : [[x(time - centre), y(levels[i])]];
    line(plot.pen, times.flatMap(point), 0.08 * plot.em);
  }
}
