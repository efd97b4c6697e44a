// Runs the steps that tracing.py records; steps.py says what each does. Every array is flat.

const MOST_RAISES = 12; // of a nugget, as in linear_algebra.py

// By the names of numpy's and scipy's ufuncs. A flag is 0 or 1.
const ELEMENTWISE = {
  add: (a, b) => a + b,
  subtract: (a, b) => a - b,
  multiply: (a, b) => a * b,
  divide: (a, b) => a / b,
  remainder: (a, b) => a - b * Math.floor(a / b),
  power: Math.pow,
  negative: (a) => -a,
  square: (a) => a * a,
  absolute: Math.abs,
  maximum: Math.max,
  minimum: Math.min,
  arctan: Math.atan,
  less: (a, b) => +(a < b),
  less_equal: (a, b) => +(a <= b),
  greater: (a, b) => +(a > b),
  greater_equal: (a, b) => +(a >= b),
  equal: (a, b) => +(a === b),
  not_equal: (a, b) => +(a !== b),
  logical_and: (a, b) => +(a !== 0 && b !== 0),
  logical_or: (a, b) => +(a !== 0 || b !== 0),
  logical_not: (a) => +(a === 0),
  bitwise_and: (a, b) => a & b,
  bitwise_or: (a, b) => a | b,
  where: (test, a, b) => (test !== 0 ? a : b),
  ndtr: normalBelow,
  inv_boxcox: (t, power) => Math.exp(power ? Math.log1p(power * t) / power : t),
};
for (const name of "sqrt exp expm1 log log1p sin cos tan tanh hypot sign floor ceil trunc".split(" ")) {
  ELEMENTWISE[name] = Math[name];
}

function elementwise(operate, operands) {
  const out = new Float64Array(Math.max(...operands.map((operand) => operand.length)));
  const [a, b, c] = operands;
  const [p, q, r] = operands.map((operand) => (operand.length > 1 ? 1 : 0)); // strides
  // Nearly all the work on N × N arrays is these two, where a call would cost more than the rest.
  const { add, multiply } = ELEMENTWISE;
  if (operate === add) for (let i = 0; i < out.length; i++) out[i] = a[p * i] + b[q * i];
  else if (operate === multiply) for (let i = 0; i < out.length; i++) out[i] = a[p * i] * b[q * i];
  else if (c) for (let i = 0; i < out.length; i++) out[i] = operate(a[p * i], b[q * i], c[r * i]);
  else if (b) for (let i = 0; i < out.length; i++) out[i] = operate(a[p * i], b[q * i]);
  else for (let i = 0; i < out.length; i++) out[i] = operate(a[i]);
  return out;
}

// Of `count` elements, from a[i] and from b[j] on. Four at a time, as each sum waits for the last.
function dotFrom(a, i, b, j, count) {
  const end = i + count;
  let total = 0;
  for (; i + 4 <= end; i += 4, j += 4) {
    total += a[i] * b[j] + a[i + 1] * b[j + 1] + (a[i + 2] * b[j + 2] + a[i + 3] * b[j + 3]);
  }
  for (; i < end; i++, j++) total += a[i] * b[j];
  return total;
}

// Forward substitution in place, on the `count` elements from x[start] on.
function substitute(root, size, x, start, count) {
  for (let i = 0; i < count; i++) {
    x[start + i] = (x[start + i] - dotFrom(root, i * size, x, start, i)) / root[i * size + i];
  }
}

// Or null, if it is not positive definite.
function choleskyOf(matrix, nugget) {
  const size = Math.sqrt(matrix.length);
  const root = new Float64Array(matrix.length);
  for (let i = 0, row = 0; i < size; i++, row += size) {
    root.set(matrix.subarray(row, row + i), row);
    substitute(root, size, root, row, i);
    root[row + i] = Math.sqrt(matrix[row + i] + nugget - dotFrom(root, row, root, row, i));
    if (!(root[row + i] > 0)) return null;
  }
  return root;
}

// Each gets its operands, its argument, and the sliders' stops.
const STEPS = {
  constant: (_, numbers) => Float64Array.from(numbers),
  point: (_, __, point) => Float64Array.from(point),

  grid: (_, [start, axes]) =>
    axes.reduce((outer, [count, stride]) => {
      const offsets = Array.isArray(stride) ? stride : range(count).map((k) => k * stride);
      const out = new Int32Array(outer.length * count);
      for (let i = 0; i < outer.length; i++) {
        for (let k = 0; k < count; k++) out[i * count + k] = outer[i] + offsets[k];
      }
      return out;
    }, Int32Array.of(start)),

  take([values, positions]) {
    const out = new Float64Array(positions.length);
    for (let i = 0; i < out.length; i++) out[i] = values[positions[i]];
    return out;
  },

  put([values, positions, given]) {
    const out = values.slice();
    for (let i = 0; i < given.length; i++) out[positions[i]] = given[i];
    return out;
  },

  matmul([a, b], [rows, columns, width]) {
    const out = new Float64Array((a.length / width) * columns);
    for (let row = 0; row * width < a.length; row++) {
      const first = Math.floor(row / rows) * columns; // of this matrix's columns in the stack
      for (let k = 0; k < columns; k++) {
        out[row * columns + k] = dotFrom(a, row * width, b, (first + k) * width, width);
      }
    }
    return out;
  },

  // Rounding differs from LAPACK's, and may demand a larger nugget than it did there.
  cholesky([matrix], nugget) {
    for (let raises = 0; raises < MOST_RAISES; raises++) {
      const root = choleskyOf(matrix, nugget * 10 ** raises);
      if (root) return root;
    }
    throw new RangeError("a kernel matrix is not positive definite");
  },

  solve([root, sides]) {
    const size = Math.sqrt(root.length);
    const out = sides.slice();
    for (let start = 0; start < out.length; start += size) substitute(root, size, out, start, size);
    return out;
  },

  reduce([values], [name, width]) {
    const operate = ELEMENTWISE[name];
    const row = (k) => values.subarray(k * width, (k + 1) * width);
    return Float64Array.from(range(values.length / width), (k) => row(k).reduce((a, b) => operate(a, b)));
  },
};

// From a point to the program's results. The steps that do not depend on the point run only once.
function programOf(results, steps) {
  const operandsOf = (k) => steps[k][1];
  const needed = new Set(results);
  for (const k of needed) operandsOf(k).forEach((operand) => needed.add(operand));
  const setUp = [];
  const following = new Set();
  for (const k of [...needed].sort((a, b) => a - b)) {
    if (steps[k][0] === "point" || operandsOf(k).some((j) => following.has(j))) following.add(k);
    else setUp.push(k);
  }

  const values = new Map();
  function run(k, point) {
    const [operation, operands, argument] = steps[k];
    const given = operands.map((operand) => values.get(operand));
    const step = STEPS[operation] ?? (() => elementwise(ELEMENTWISE[operation], given));
    values.set(k, step(given, argument, point));
  }

  // The set-up makes many N × N arrays, so each is let go after its last use.
  const lastUse = new Map();
  for (const k of [...setUp, ...following]) operandsOf(k).forEach((j) => lastUse.set(j, k));
  for (const k of results) lastUse.delete(k);
  for (const k of setUp) {
    run(k);
    for (const j of operandsOf(k)) if (lastUse.get(j) === k) values.delete(j);
  }

  return (point) => {
    for (const k of following) run(k, point);
    return results.map((k) => [...values.get(k)]);
  };
}
