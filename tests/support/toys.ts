/** Small data sets, and each family's smallest configs. */
import * as path from "node:path";
import * as yaml from "yaml";
import { readText } from "../../src/formats/text";
import { arrayDataset } from "../../src/data/dataset";
import { ndarray, range, tabulate } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";

/** Three dependent columns in very different units. */
export function toyTable(count = 200, seed = 0) {
  const stream = Key.fromSeed(seed).child("toy table").stream();
  const rows = range(0, count).flatMap(() => {
    const [u, v, w] = [stream.normal(), stream.normal(), stream.normal()];
    return [5 + 2 * u, 1000 * (u + 0.2 * v), 0.01 * (0.2 * w - u)];
  });
  const values = ndarray(Float64Array.from(rows), [count, 3]);
  return arrayDataset({ values }, { columns: ["length", "mass", "charge"] });
}

/** Images of one soft spot at a random place. With `labelled`, the class says which half it is in. */
export function toyImages({ count = 64, shape = [8, 8, 1], labelled = false, seed = 0 } = {}) {
  const [height, width, channels] = shape;
  const centers = Key.fromSeed(seed).child("toy images").uniform([count, 2], 0.2, 0.8).data;
  const values = tabulate([count, ...shape], (i) => {
    const pixel = Math.floor(i / channels);
    const example = Math.floor(pixel / (height * width));
    const dy = ((Math.floor(pixel / width) % height) + 0.5) / height - centers[2 * example];
    const dx = ((pixel % width) + 0.5) / width - centers[2 * example + 1];
    return Math.exp(-(dx * dx + dy * dy) / 0.08);
  });
  if (!labelled) return arrayDataset({ values }, { kind: "image" });
  const labels = ndarray(Int32Array.from(range(0, count), (i) => +(centers[2 * i] > 0.5)));
  return arrayDataset({ values, labels }, { kind: "image", classes: ["top", "bottom"] });
}

export const TOY_SETS = {
  table: () => toyTable(),
  images: () => toyImages(),
  "labelled images": () => toyImages({ labelled: true }),
};

/** The entries of trainers/tiny/NAME.yaml. Each names the toy set that it trains on, as `examples`. */
export function tinyRuns(trainer) {
  const entries = yaml.parse(readText(path.join(__dirname, "../trainers/tiny", `${trainer}.yaml`)));
  return entries.map(({ examples, sample: options = {}, ...rest }) => {
    const train = {
      steps: 4,
      batchSize: 8,
      stepsPerCall: 1,
      sampleEvery: 0,
      validateEvery: 0,
      ...rest.train,
    };
    return {
      examples,
      dataset: TOY_SETS[examples](),
      config: { trainer, ...rest, train },
      options,
    };
  });
}
