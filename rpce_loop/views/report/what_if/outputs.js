// What the models of rpce_loop/analysis add to their stacks' programs.
// Each gives its `value` and its `bar` at a point, and what a formula needs of it. For a curve
// those two are arrays.

const distanceTo = (values, from) => Math.min(...values.map((value) => Math.abs(value - from)));

// Of the gaps among several inputs. Each gets a point's values x, and their positions u.
const READINGS = {
  _further_move: (x, u, among, base, moved) =>
    among.map((i, k) => Math.abs(u[i] - base[k])).sort((a, b) => b - a)[moved],
  _from_values: (x, u, values) => Math.min(...values.map((tried, i) => distanceTo(tried, u[i]))),
  _from_middle: (x, u) => Math.hypot(...u.map((position) => position - 0.5)),
  _weighted_sum: (x, u, centre, weights) => dot(x.map((value, i) => value - centre[i]), weights),
  _corner(x, u, i, j, signs, square) {
    const [a, b] = [signs[0] * (u[i] - 0.5), signs[1] * (u[j] - 0.5)];
    return square ? Math.min(a, b) : a + b;
  },
  _curve(x, u, i, j, weights) {
    const [a, b] = [u[i] - 0.5, u[j] - 0.5];
    return dot([a, b, a * a, a * b, b * b], weights);
  },
};

function unseenSpread({ variance, gaps, places }, point) {
  const [x, u] = places.map((table) => table.map((stops, i) => stops[point[i]]));
  const doubts = gaps.map((gap) => {
    if (gap.doubts) return gap.strength * gap.doubts[point[gap.input]];
    const reading = READINGS[gap.reading](x, u, ...gap.given);
    const beyond = Math.abs(reading - clip(reading, ...gap.ends));
    return gap.strength * Math.min((gap.steepness * beyond) ** 4, gap.most);
  });
  return Math.sqrt(variance * Math.max(0, ...doubts));
}

function cubic(values, at) {
  const position = clip(at, 0, 1) * (values.length - 1);
  const first = clip(Math.floor(position) - 1, 0, values.length - 4);
  const [t, a, b, c, d] = [position - first, ...values.slice(first, first + 4)];
  return a + t * (b - a + (t - 1) * ((c - 2 * b + a) / 2 + (t - 2) * ((d - a) / 6 + (b - c) / 2)));
}

function modesOf({ form, mean, components, dropped, u, rounding }) {
  const [pivot, start, end] = form.template;
  const size = (numbers) => (form.scaled ? numbers[form.extras - 1] : 1);
  const added = (base, weights, power) =>
    components.reduce(
      (total, mode, k) => total.map((v, t) => v + (weights[form.extras + k] * mode[t]) ** power),
      base,
    );
  function placed(shape, [shift, stretch]) {
    if (pivot === undefined) return shape;
    const onTemplate = (place) => pivot + (place - shift) * Math.exp(-stretch);
    return u.map((place) => cubic(shape, (onTemplate(place) - start) / (end - start)));
  }
  const grown = (v) => (form.ceiling ? form.ceiling * Math.min(Math.exp(v), form.growth) : v);
  const curve = (numbers, shape = added(mean, numbers, 1)) =>
    placed(shape, numbers).map((v) => grown(v) * size(numbers));
  function deviations(numbers, errors) {
    const shape = added(mean, numbers, 1);
    const values = curve(numbers, shape);
    const moved = range(form.extras).map((k) => curve(numbers.with(k, numbers[k] + errors[k]), shape));
    return placed(added(dropped, errors, 2), numbers).map((variance, t) => {
      const spread = Math.sqrt(Math.max(variance, 0)) * (form.ceiling ? values[t] : size(numbers));
      return Math.hypot(spread, rounding * values[t], ...moved.map((other) => other[t] - values[t]));
    });
  }
  return { curve, deviations };
}

// The curve that has these values on a layout's axis, and these varying ends.
function laidOut({ axis, scaled, varying, shortest }, ends, values) {
  if (!ends.length) return { axis, values, resampled: true };
  const whole = axis.at(-1) - axis[0];
  const start = varying[0] ? ends[0] : axis[0];
  const end = Math.max(varying[1] ? ends.at(-1) : axis.at(-1), start + shortest * whole);
  const between = (share) => start * (1 - share) + end * share;
  const places = axis.map((place) => (scaled ? between((place - axis[0]) / whole) : clip(place, start, end)));
  [places[0], places[places.length - 1]] = [start, end];
  const cut = scaled ? values : places.map((place) => interpolated({ axis, values }, place));
  return { axis: places, values: cut, resampled: true };
}

// A formula on its sources' values, and what stands in where it fails.
function appliedOf({ sources, named, formulas, runs, same, spread }, point, z) {
  function tried(values) {
    const known = new Map(named.map(([name, column, stops]) => [name, stops[point[column]]]));
    sources.forEach(([name, span, axis], k) => {
      known.set(name, span ? values[k] : { axis, ...values[k] });
    });
    for (const [name, formula] of formulas) known.set(name, formulaValue(formula, known));
    return known.get(formulas.at(-1)[0]);
  }
  const nearPole = (values) =>
    sources.some(([, span], k) => {
      if (!span || !(span[0] * span[1] > 0)) return false;
      const near = Math.sign(span[0]) * values[k] < Math.min(...span.map(Math.abs));
      return near && Number.isNaN(tried(values.with(k, 0)));
    });
  const fails = (values) => Number.isNaN(tried(values)) || nearPole(values);
  const apart = runs[0].map((run) => Math.hypot(...run.map((coordinate, i) => coordinate - z[i])));
  const nearest = apart.indexOf(Math.min(...apart));
  function outcome(values) {
    const inside = ([, span], k) => (span ? clip(values[k], span[0], span[1]) : values[k]);
    const y = tried(fails(values) ? sources.map(inside) : values);
    return Number.isNaN(y) || apart[nearest] < same ? runs[1][nearest] : y;
  }
  return (plain, barOf) => {
    const [value, failed] = [outcome(plain), fails(plain)];
    const change = (draws) => rootMeanSquare(draws.map((moved) => outcome(moved) - value));
    return { value, failed, bar: Math.max(barOf(change), failed * spread) };
  };
}

const OUTPUTS = {
  number(data, steps) {
    const stack = programOf(data.stack, steps);
    return (point) => {
      const [[value], [spread]] = stack(point);
      const sizes = [data.scale * spread, unseenSpread(data.unseen, point)];
      return { value, bar: Math.hypot(...sizes), sizes, drawn: ([score]) => value + score * spread };
    };
  },

  curve(data, steps) {
    const { layout } = data;
    const count = layout?.ends.length ?? 0;
    const groups = [...(layout?.ends ?? []), ...data.groups].map((group) => programOf(group, steps));
    const modes = modesOf(data);
    const placed = (numbers, values) => (layout ? laidOut(layout, numbers.slice(0, count), values) : { values });
    const whole = (numbers) => placed(numbers, modes.curve(numbers.slice(count)));
    return (point) => {
      const found = groups.map((group) => group(point));
      const [numbers, errors] = [0, 1].map((j) => found.flatMap((results) => results[j]));
      const [{ axis, values }, floor] = [whole(numbers), unseenSpread(data.unseen, point)];
      const moved = range(layout?.scaled ? count : 0).map((k) => whole(numbers.with(k, numbers[k] + layout.scales[k] * errors[k])));
      const bar = modes.deviations(numbers.slice(count), errors.slice(count)).map((spread, t) => {
        const byEnds = moved.map((other) => interpolated(other, axis[t]) - values[t]);
        const lost = Math.sqrt(layout?.lost[t] ?? 0);
        return Math.hypot(data.scale * spread, floor * data.floors[t], lost, ...byEnds);
      });
      const drawn = (scores) => whole(numbers.map((number, k) => number + scores[k] * errors[k]));
      return { value: values, axis, bar: placed(numbers, bar).values, drawn };
    };
  },

  derived(data, steps) {
    const coordinates = programOf(data.coordinates, steps);
    return (point, sources) => {
      const moved = (j) => (scores) => sources.map((s, k) => s.value + scores[k] * s.sizes[j]);
      return appliedOf(data, point, ...coordinates(point))(
        sources.map(({ value }) => value),
        (change) => Math.hypot(...data.scores.map((draws, j) => change(draws.map(moved(j))))),
      );
    };
  },

  ofCurves(data, steps) {
    const coordinates = programOf(data.coordinates, steps);
    return (point, sources) => {
      const [plain, ...draws] = data.scores.map((draw) => sources.map((s, k) => s.drawn(draw[k])));
      const floor = unseenSpread(data.unseen, point);
      return appliedOf(data, point, ...coordinates(point))(plain, (change) =>
        Math.hypot(data.scale * Math.hypot(change(draws), data.least), floor),
      );
    };
  },
};

// From an output's name and a point to its prediction. A model is built when it is first needed.
function predictorOf({ outputs, steps }) {
  const known = new Map(outputs.map((data) => [data.name, { data }]));
  return function predicted(name, point) {
    const output = known.get(name);
    if (output.at !== String(point)) {
      const sources = (output.data.sources ?? []).map(([source]) => predicted(source, point));
      output.model ??= OUTPUTS[output.data.kind](output.data, steps);
      output.last = output.model(point, sources);
      output.at = String(point);
    }
    return output.last;
  };
}

// Whether it gives what `predict` gave. Rounding shows in the small difference behind a bar.
function agrees(predicted, { name, expected, span }, points) {
  const rounding = 1e-7 * (span[1] - span[0]) + 1e-12 * Math.abs(span[1]);
  return points.every((point, k) => {
    const { value, bar } = predicted(name, point);
    const [values, bars] = expected.map((rows) => [rows[k]].flat());
    const near = (found, wanted, share) =>
      [found].flat().every((v, t) => Math.abs(v - wanted[t]) <= share * bars[t] + rounding);
    return near(value, values, 0.01) && near(bar, bars, 0.01);
  });
}
