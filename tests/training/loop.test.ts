import * as fs from "node:fs";
import * as path from "node:path";
import * as tf from "@tensorflow/tfjs-core";
import { resume, sample, train } from "../../index";
import { full, ndarray, range } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";
import { columnMoments, mean } from "../../src/math/statistics";
import { constant, Weights } from "../../src/nn/weights";
import { silent } from "../../src/reporter";
import { readMetrics } from "../../src/training/logs";
import { runStages } from "../../src/training/loop";
import { completeSettings, learningRateAt } from "../../src/training/settings";
import { lossStage, updateStage } from "../../src/training/stage";
import { scratchPath, stoppingAfter, toyImages, toyTable } from "../support/fixtures";
import { moments } from "../support/moments";

/** Fits one number w to targets by ½(w − target)², and records what the loop does. */
async function fit(
  settings,
  { target = () => 3, held = undefined, after = [], shared = undefined } = {},
) {
  const weights = new Weights(Key.fromSeed(0));
  const w = weights.add("w", [1, 1], constant(1));
  const [seen, lines, saved] = [[], [], []];
  const examples = (value) => ({ count: 10, batch: (indices) => ({ indices, value }) });
  const stage = lossStage({
    name: "fit",
    parameters: [w],
    train: examples(target),
    validation: held && examples(held),
    inputs({ indices, value }, _, { training, step }) {
      if (training) seen.push(...indices);
      return shared ?? ndarray(Array.from(indices, (index) => value(index, step)));
    },
    loss: (targets) => tf.div(tf.mean(tf.squaredDifference(w.read(), targets)), 2),
  });
  const outcome = await runStages({
    stages: [stage, ...after.map((make) => make(w))],
    settings: completeSettings({ batchSize: 5, logEvery: 1, ...settings }, {}),
    weights,
    state: new Map(),
    key: Key.fromSeed(0),
    logs: { figures: (step, name, figures) => lines.push({ step, name, ...figures }) },
    reporter: silent,
    save: (snapshot) => saved.push(snapshot),
  });
  return { w: w.get().data[0], seen, lines, saved, ...outcome };
}

test("an update is AdamW with clipping, and the result is the weight average", async () => {
  const given = { steps: 12, learningRate: 0.4, warmup: 3, weightDecay: 0.1, clipNorm: 1.5 };
  const settings = completeSettings({ ...given, average: 0.5 }, {});
  let [w, m, v, average] = [1, 0, 0, 1];
  for (const step of range(0, 12)) {
    const rate = learningRateAt(step, settings);
    const gradient = Math.max(-1.5, Math.min(1.5, w - 3));
    [m, v] = [0.9 * m + 0.1 * gradient, 0.99 * v + 0.01 * gradient ** 2];
    const direction = m / (1 - 0.9 ** (step + 1)) / Math.sqrt(v / (1 - 0.99 ** (step + 1)));
    w -= rate * (direction + 0.1 * w);
    average += (1 - Math.min(0.5, (1 + step) / (10 + step))) * (w - average);
  }
  const result = await fit(settings);
  expect(result.w).toBeNear(average);
  expect(result.saved.at(-1).training.get("optimizer.weights")).toBeNear([w]);
});

test("the rate warms up, then decays to its floor", () => {
  const settings = completeSettings(
    { steps: 110, warmup: 10, learningRate: 1, finalRate: 0.1 },
    {},
  );
  expect([0, 9, 60, 110].map((step) => learningRateAt(step, settings))).toBeNear([
    0.1, 1, 0.55, 0.1,
  ]);
});

test("each epoch visits every example once, in a new order", async () => {
  const { seen } = await fit({ steps: 4 });
  const epochs = [seen.slice(0, 10), seen.slice(10)];
  for (const epoch of epochs) expect(epoch.toSorted()).toEqual(range(0, 10));
  expect(epochs[0]).not.toEqual(epochs[1]);
});

test("accumulating uneven parts gives the whole batch's update", async () => {
  const run = (accumulate) =>
    fit({ steps: 8, learningRate: 0.3, clipNorm: 0, accumulate }, { target: (i) => i });
  const [whole, parts] = [await run(1), await run(2)];
  expect(parts.w).toBeNear(whole.w);
  expect(parts.lines.map(({ loss }) => loss)).toBeNear(whole.lines.map(({ loss }) => loss));
});

test("a batch is not split if an input does not have one row an example", async () => {
  const run = (accumulate) => fit({ steps: 1, accumulate }, { shared: ndarray([2, 4]) });
  expect((await run(1)).lines[0].loss).toBeNear(2.5);
  await expect(run(2)).rejects.toThrow('"fit" cannot split its batch of 5: an input of shape [2]');
});

test("early stopping ends the stage, and keeps the best weights", async () => {
  const settings = { steps: 500, learningRate: 0.05, validateEvery: 2, patience: 3, warmup: 0 };
  const { w, position } = await fit(settings, { held: () => 2 });
  expect(position.converged).toBe(true);
  expect(position.step).toBeLessThan(50);
  expect(w).toBeNear(2, 0.02);
});

test("a later stage starts from the averaged weights, and may end itself", async () => {
  const { w: first } = await fit({ steps: 5 });
  const doubling = (w) =>
    updateStage({
      name: "double",
      async update(step) {
        w.set(full([1, 1], 2 * w.get().data[0]));
        return { figures: {}, converged: step === 1 };
      },
    });
  const { w, position } = await fit({ steps: 5 }, { after: [doubling] });
  expect([w, position.step]).toBeNear([4 * first, 7]);
});

test("a loss that is not finite stops the run before anything is saved", async () => {
  const target = (_, step) => (step === 2 ? NaN : 3);
  await expect(fit({ steps: 9 }, { target })).rejects.toThrow(/step 3 of "fit": loss is NaN/);
});

const tiny = { trainer: "score", model: { width: 32, depth: 1 }, train: { batchSize: 64 } };

test("metrics.jsonl has each step once, though a resumed run repeats some", async () => {
  const [dataset, set] = [toyTable(), ["train.steps=8", "train.checkpointEvery=3"]];
  const { directory } = await train(tiny, {
    dataset,
    set,
    out: scratchPath(),
    ...stoppingAfter(5),
  });
  fs.rmSync(path.join(directory, "step-000005"), { recursive: true });
  fs.appendFileSync(path.join(directory, "metrics.jsonl"), '{"step":6,"lo');
  await resume(directory, { dataset });
  expect(readMetrics(directory).map(({ step }) => step)).toEqual(range(1, 9));
});

test("the tensor count does not grow over 2,000 steps", async () => {
  const counts = new Set();
  const progress = { update: () => counts.add(tf.memory().numTensors), finish() {} };
  const reporter = { ...silent, start: () => progress };
  await train(tiny, {
    dataset: toyTable(),
    set: ["train.steps=2000"],
    out: scratchPath(),
    reporter,
  });
  expect(counts.size).toBe(1);
});

test.each([
  ["ddpm", { prediction: "noise", schedule: "linear" }],
  ["ddpm", { prediction: "clean" }],
  ["ddpm", {}],
  ["score", { sde: "vp" }],
  ["score", { sde: "ve" }],
  ["score", {}],
])("%s with %j learns a table's means, scales and correlations", async (trainer, model) => {
  const dataset = toyTable(2000);
  const config = {
    trainer,
    model: { ...tiny.model, ...model },
    train: { steps: 1200, batchSize: 64, learningRate: 0.01 },
  };
  const { prior } = await train(config, { dataset, out: scratchPath() });
  const drawn = await sample(prior, { count: 1000, options: { steps: 200 } });
  const units = [2, 1020, 0.0102];
  const found = moments(drawn);
  expect(found.mean.map((value, i) => (value - [5, 0, 0][i]) / units[i])).toBeNear([0, 0, 0], 0.15);
  const scaled = found.covariance.map(
    (value, i) => value / units[i % 3] / units[Math.floor(i / 3)],
  );
  expect(scaled).toBeNear([1, 0.98, -0.98, 0.98, 1, -0.96, -0.98, -0.96, 1], 0.12);
});

test("a label chooses the class, and guidance strengthens it", async () => {
  const config = {
    trainer: "ddpm",
    model: { network: "mlp", width: 64, depth: 1 },
    train: { steps: 600, batchSize: 64 },
  };
  const dataset = toyImages({ count: 300, shape: [4, 4, 1], labelled: true });
  const { prior } = await train(config, { dataset, out: scratchPath() });
  const topHeaviness = async (label, guidance) => {
    const pixels = columnMoments(
      await sample(prior, { count: 100, label, options: { guidance } }),
    ).mean;
    return mean(pixels.subarray(0, 8)) - mean(pixels.subarray(8));
  };
  const plain = await topHeaviness("top", 1);
  expect(plain).toBeGreaterThan(0.15);
  expect(await topHeaviness("bottom", 1)).toBeLessThan(-0.15);
  expect(await topHeaviness("top", 3)).toBeGreaterThan(plain);
});
