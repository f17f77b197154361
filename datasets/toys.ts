/** Small sets in the plane, whose faults can be seen in one scatter plot. */
import { arrayDataset, type Dataset, type Splits } from "../src/data/dataset";
import { ndarray, range } from "../src/math/ndarray";
import { Key, type Stream } from "../src/math/random";

interface Toy {
  classes?: number;
  draw(stream: Stream): [x: number, y: number, label?: number];
}

/** The weight of mode i of the grid mixture, which lies at (i mod 3 − 1, ⌊i/3⌋ − 1). */
export const GRID_WEIGHTS = [0.01, 0.1, 0.3, 0.2, 0.02, 0.15, 0.02, 0.15, 0.05];

function around(stream: Stream, x: number, y: number, deviation: number): [number, number] {
  return [x + deviation * stream.normal(), y + deviation * stream.normal()];
}

function polar(stream: Stream, radius: number, angle: number, deviation: number): [number, number] {
  return around(stream, radius * Math.cos(angle), radius * Math.sin(angle), deviation);
}

const TOYS = {
  /** Uniform on the unit cells of [−4, 4]² where ⌊x⌋ + ⌊y⌋ is even. */
  checkerboard: {
    draw(stream) {
      const column = stream.integer(8);
      const row = 2 * stream.integer(4) + (column % 2);
      return [column - 4 + stream.uniform(), row - 4 + stream.uniform()];
    },
  },
  /** Neal's funnel: x ~ N(0, 3²), y ~ N(0, eˣ). */
  funnel: {
    draw(stream) {
      const x = 3 * stream.normal();
      return [x, Math.exp(x / 2) * stream.normal()];
    },
  },
  "grid-mixture": {
    classes: 9,
    draw(stream) {
      const mode = stream.categorical(GRID_WEIGHTS);
      return [...around(stream, (mode % 3) - 1, Math.floor(mode / 3) - 1, 0.025), mode];
    },
  },
  "eight-gaussians": {
    classes: 8,
    draw(stream) {
      const mode = stream.integer(8);
      return [...polar(stream, 2, (mode * Math.PI) / 4, 0.1), mode];
    },
  },
  moons: {
    classes: 2,
    draw(stream) {
      const moon = stream.integer(2);
      const [x, y] = polar(stream, 1, Math.PI * stream.uniform(), 0.05);
      return moon === 0 ? [x, y, 0] : [1 - x, 0.5 - y, 1];
    },
  },
  rings: {
    classes: 2,
    draw(stream) {
      const ring = stream.integer(2);
      return [...polar(stream, 1 + ring, 2 * Math.PI * stream.uniform(), 0.05), ring];
    },
  },
  spiral: {
    draw(stream) {
      const angle = 1.5 * Math.PI * (1 + 2 * stream.uniform());
      return polar(stream, angle / 5, angle, 0.05);
    },
  },
} satisfies Record<string, Toy>;

export type ToyName = keyof typeof TOYS;

export const TOY_NAMES = Object.keys(TOYS) as ToyName[];

/** `count` fresh points, with their classes if those are wanted and the set has any. */
export function drawToy(name: ToyName, count: number, key: Key, labelled = false): Dataset {
  const { classes: classCount, draw }: Toy = TOYS[name];
  const stream = key.stream();
  const [points, labels] = [new Float64Array(2 * count), new Int32Array(count)];
  for (let i = 0; i < count; i++) [points[2 * i], points[2 * i + 1], labels[i] = 0] = draw(stream);
  const classes = labelled && classCount ? range(0, classCount).map(String) : undefined;
  return arrayDataset(
    { values: ndarray(points, [count, 2]), labels: classes && ndarray(labels) },
    { columns: ["x", "y"], classes },
  );
}

export function loadToy(name: ToyName, labelled: boolean, count = 100_000): Splits {
  const key = Key.fromSeed(0).child("toy", name);
  return {
    train: drawToy(name, count, key.child("train"), labelled),
    test: drawToy(name, 10_000, key.child("test"), labelled),
  };
}
