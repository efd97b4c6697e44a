// The sliders and menus, and the predictions that follow them.

const BAND = 1.645;
const [WIDTH, HEIGHT] = [400, 130];
const whatIf = unpacked(WHAT_IF);
const predicted = predictorOf(whatIf);
const controls = [...document.querySelectorAll("#what-if .control")];
const views = [];

const quoted = (word) => (/^[\w.=+-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`);
// A held input has one stop, and no control.
const chosen = () => whatIf.checks[0].map((start, i) => +(controls[i]?.value ?? start));

// The two ends of a range, with the digits that tell them apart.
function short(a, b) {
  const size = Math.max(Math.abs(a), Math.abs(b));
  const more = a === b ? 0 : clip(Math.floor(Math.log10(size / Math.abs(a - b))), 0, 11);
  return [a, b].map((end) => (size < 1e5 ? +end.toPrecision(4 + more) : end.toExponential(2 + more)));
}

// Both end at the bar's second digit.
function withBar(value, bar) {
  if (!(bar > 1e-9 * Math.abs(value))) return String(+value.toPrecision(8));
  const last = Math.floor(Math.log10(bar)) - 1;
  const power = Math.floor(Math.log10(Math.max(Math.abs(value), bar)));
  const unit = power >= -4 && (power < 6 || last <= 0) ? 0 : power;
  const rounded = (number) => (Math.round(number / 10 ** last) + 0) * 10 ** (last - unit);
  const text = (number) => rounded(number).toFixed(Math.max(unit - last, 0)) + (unit ? `e${unit}` : "");
  return `${text(value)} ± ${text(bar)}`;
}

function showNumber(element, { span, limits }, { value, bar, failed }) {
  const margin = 0.15 * (span[1] - span[0]) || 1;
  const percent = (y) => 100 * clip((y - span[0] + margin) / (span[1] - span[0] + 2 * margin), 0, 1);
  const place = (name, low, high) => {
    const { style } = element.querySelector(name);
    [style.left, style.right] = [`${percent(low)}%`, `${100 - percent(high)}%`];
  };
  place(".seen", ...span);
  place(".band", value - BAND * bar, value + BAND * bar);
  place(".dot", value, value);
  const outside = value < limits[0] || value > limits[1];
  element.classList.toggle("outside", outside);
  element.querySelector("output").textContent = withBar(value, bar);
  element.querySelector(".remark").textContent = failed
    ? "the formula fails here, so a nearby value stands in"
    : outside ? "out of spec" : "";
}

const alongOf = ({ places, logarithmic }) => (logarithmic ? places.map(Math.log) : places);

// A curve with its own ends comes with its `axis`, and is drawn against the places of all curves.
function showCurve(element, data, { value, bar, axis }) {
  const [{ span, places, start, cursor }, along] = [data, alongOf(data)];
  const [low, high] = [Math.min(span[0], ...value), Math.max(span[1], ...value)];
  const across = (at) => (WIDTH * (at - along[0])) / (along.at(-1) - along[0] || 1);
  const up = (y) => HEIGHT * clip((high - y) / (high - low || 1), -0.04, 1.04);
  function line(values, at = places) {
    const positions = alongOf({ ...data, places: at });
    return values.map((y, t) => `${across(positions[t]).toFixed(1)},${up(y).toFixed(1)}`);
  }
  const edge = (side) => line(value.map((y, t) => y + side * BAND * bar[t]), axis);
  const draw = (kind, points) => element.querySelector(kind).setAttribute("points", points.join(" "));
  draw(".start", line(start.value, start.axis));
  draw(".band", [...edge(1), ...edge(-1).reverse()]);
  draw(".line", line(value, axis));
  draw(".cursor", [0, HEIGHT].map((y) => `${across(along[cursor])},${y}`));
  const there = (values) => (axis ? valueAlong({ axis, values }, places[cursor]) : values[cursor]);
  const reading = Number.isNaN(there(value)) ? "no value" : withBar(there(value), there(bar));
  element.querySelector("output").textContent = reading;
  element.querySelector(".place").textContent = +places[cursor].toPrecision(8);
  const ends = [...short(high, low), ...short(places[0], places.at(-1))];
  element.querySelectorAll(".end").forEach((end, k) => (end.textContent = ends[k]));
}

function update() {
  const point = chosen();
  const words = whatIf.inputs.map(({ name, texts }, i) => {
    controls[i].setAttribute("aria-valuetext", texts[point[i]]);
    controls[i].parentNode.querySelector("output")?.replaceChildren(texts[point[i]]);
    return quoted(`${name}=${texts[point[i]]}`);
  });
  document.querySelector("#what-if code").textContent = [whatIf.command, ...words].join(" ");
  for (const [element, data] of views) {
    (data.places ? showCurve : showNumber)(element, data, predicted(data.name, point));
  }
}

function followPointer(element, data) {
  const along = alongOf(data);
  data.cursor = along.length >> 1;
  data.start = predicted(data.name, whatIf.checks[0]);
  element.querySelector("svg").addEventListener("pointermove", (event) => {
    const { left, width } = event.currentTarget.getBoundingClientRect();
    const at = along[0] + ((event.clientX - left) / width) * (along.at(-1) - along[0]);
    const apart = along.map((place) => Math.abs(place - at));
    data.cursor = apart.indexOf(Math.min(...apart));
    update();
  });
}

function isSound(data) {
  try {
    return agrees(predicted, data, whatIf.checks);
  } catch {
    return false;
  }
}

// One output at a time, since a large one takes a moment to set up.
async function start() {
  for (const [k, element] of document.querySelectorAll("#what-if .predicted").entries()) {
    const data = whatIf.outputs[k];
    await new Promise((resume) => setTimeout(resume));
    if (isSound(data)) {
      if (data.places) followPointer(element, data);
      views.push([element, data]);
      update();
    } else {
      element.querySelector(".remark").textContent = "this page cannot work it out; use predict";
    }
  }
  document.querySelector("#what-if").removeAttribute("aria-busy");
}

document.querySelector("#what-if").addEventListener("input", update);
document.querySelector("#what-if").addEventListener("reset", () => setTimeout(update));
start();
