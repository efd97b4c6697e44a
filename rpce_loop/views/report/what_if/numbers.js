// Arithmetic that the browser lacks.

const sum = (values) => values.reduce((total, value) => total + value, 0);
const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const range = (count) => [...Array(count).keys()];
const rootMeanSquare = (values) => Math.sqrt(sum(values.map((v) => v * v)) / values.length);
const density = (x) => Math.exp(-0.5 * x * x) / Math.sqrt(2 * Math.PI);
const dot = (a, b) => sum(a.map((value, i) => value * b[i]));

function normalBelow(x) {
  if (!(Math.abs(x) < 8)) return Number(x > 0);
  let total = x;
  for (let term = x, k = 3; Math.abs(term) > 1e-17 * Math.abs(total); k += 2) {
    total += term *= (x * x) / k;
  }
  return 0.5 + total * density(x);
}

// Nested arrays for each {doubles, shape}.
function unpacked(data) {
  if (data === null || typeof data !== "object") return data;
  if (Array.isArray(data)) return data.map(unpacked);
  if (!("doubles" in data)) {
    return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, unpacked(value)]));
  }
  const bytes = new DataView(Uint8Array.from(atob(data.doubles), (c) => c.charCodeAt(0)).buffer);
  let next = 0;
  const nested = ([count, ...rest]) =>
    range(count).map(() => (rest.length ? nested(rest) : bytes.getFloat64(8 * next++, true)));
  return nested(data.shape);
}
