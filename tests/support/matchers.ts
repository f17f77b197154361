const flatten = (value) =>
  typeof value === "number"
    ? [value]
    : Array.from(value.dataSync?.() ?? value.data ?? value).flat(9);

expect.extend({
  /** Elementwise |a − b| ≤ tolerance · (1 + |b|), for numbers, lists, NdArrays and tensors. */
  toBeNear(received, expected, tolerance = 1e-5) {
    const [a, b] = [flatten(received), flatten(expected)];
    const shapes = [received.shape, expected.shape];
    if (a.length !== b.length || (shapes.every(Boolean) && `${shapes[0]}` !== `${shapes[1]}`)) {
      const [got, wanted] = [shapes[0] ?? a.length, shapes[1] ?? b.length];
      return { pass: false, message: () => `expected size [${wanted}], received [${got}]` };
    }
    const bad = a.findIndex(
      (value, i) => value !== b[i] && !(Math.abs(value - b[i]) <= tolerance * (1 + Math.abs(b[i]))),
    );
    return {
      pass: bad < 0,
      message: () =>
        bad < 0
          ? `expected values to differ by more than ${tolerance}`
          : `element ${bad}: expected ${b[bad]}, received ${a[bad]} (tolerance ${tolerance})`,
    };
  },
});
