// The counterpart of rpce_loop/formulas. A curve is {axis, values}, and NaN is a failure.

const OPERATIONS = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "**": Math.pow,
  "sign +": (a) => a,
  "sign -": (a) => -a,
  not: (a) => +!a,
  round: (a) => Math.sign(a) * Math.round(Math.abs(a)),
};
for (const name of "abs min max sqrt exp log log10 sin cos tan atan2 floor ceil".split(" ")) {
  OPERATIONS[name] = Math[name];
}
const COMPARISONS = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
};

const finite = (value) => (Number.isFinite(value) ? value + 0 : NaN);
const branch = (test, then, otherwise) => (Number.isNaN(test) ? NaN : test ? then : otherwise);

function operated(symbol, given) {
  const [a, b, c] = given;
  if (symbol in OPERATIONS) {
    return given.some(Number.isNaN) ? NaN : finite(OPERATIONS[symbol](...given));
  }
  if (symbol === "if") return branch(b, a, c);
  if (symbol === "and") return branch(a, b, 0);
  if (symbol === "or") return branch(a, 1, b);
  return symbol.split(" ").reduce((holds, sign, k) => {
    const pair = given.slice(k, k + 2);
    return branch(holds, pair.some(Number.isNaN) ? NaN : +COMPARISONS[sign](...pair), 0);
  }, 1);
}

// By straight lines. Beyond its ends a curve is constant.
function interpolated({ axis, values }, place) {
  let [k, above] = [0, axis.length - 1];
  while (above - k > 1) {
    const middle = (k + above) >> 1;
    [k, above] = axis[middle] < place ? [middle, above] : [k, middle];
  }
  const share = clip((place - axis[k]) / (axis[above] - axis[k] || Infinity), 0, 1);
  return share < 1 ? values[k] + share * (values[above] - values[k]) : values[above];
}

function valueAlong(curve, position) {
  const { axis, values } = curve;
  if (!axis) return values[position] ?? NaN;
  const slack = (end, step) => Math.min(1e-9 * Math.max(Math.abs(end), step), step / 1000);
  const first = axis[0] - slack(axis[0], axis[1] - axis[0]);
  const last = axis.at(-1) + slack(axis.at(-1), axis.at(-1) - axis.at(-2));
  return position >= first && position <= last ? interpolated(curve, position) : NaN;
}

function trapezoidMean({ axis, values }) {
  const areas = range(axis.length - 1).map((k) => (values[k] + values[k + 1]) * (axis[k + 1] - axis[k]));
  return sum(areas) / (2 * (axis.at(-1) - axis[0]));
}

function numberOf(symbol, curve, position) {
  const { axis, values } = curve;
  if (symbol === "at") return valueAlong(curve, position);
  if (symbol === "end") return axis ? axis.at(-1) : values.length - 1;
  if (symbol === "mean") return axis ? trapezoidMean(curve) : sum(values) / values.length;
  const extreme = Math[symbol.slice(-3)](...values);
  if (!symbol.startsWith("arg") || Number.isNaN(extreme)) return extreme;
  return axis ? axis[values.indexOf(extreme)] : values.indexOf(extreme);
}

function stepResult(symbol, given) {
  const curve = given.find((operand) => operand.values);
  if (!curve) return operated(symbol, given);
  if (symbol === "at" || (given.length === 1 && /max|min|mean|end/.test(symbol))) {
    return finite(numberOf(symbol, ...given));
  }
  const resampled = given.some((operand) => operand.resampled);
  const valueOf = (other, k) => (resampled ? interpolated(other, curve.axis[k]) : (other.values[k] ?? NaN));
  const at = (k) => given.map((operand) => (operand.values ? valueOf(operand, k) : operand));
  return { ...curve, values: curve.values.map((_, k) => operated(symbol, at(k))) };
}

function formulaValue({ steps, texts, kind }, known) {
  const stack = [];
  for (const [symbol, taken, number] of steps) {
    const result = taken ? stepResult(symbol, stack.splice(-taken)) : symbol ? known.get(symbol) : number;
    stack.push(typeof result === "string" ? texts.indexOf(result) : result);
  }
  if (kind === "text") return texts[stack[0]] ?? NaN;
  return kind === "whole" && Math.abs(stack[0]) > Number.MAX_SAFE_INTEGER ? NaN : stack[0];
}
