/** Learned noise on the checkerboard and the funnel, and the other processes on the grid mixture. */
import { drawToy, GRID_WEIGHTS, type ToyName } from "../../datasets/toys";
import { Key, type NdArray, readFirst } from "../../index";
import { denormalize } from "../../src/data/spec";
import type { Chart } from "../../src/formats/chart";
import { transportCost } from "../../src/math/assignment";
import { columnsOf, full, range, sliceRows } from "../../src/math/ndarray";
import { clamp, mean, quantile, sum } from "../../src/math/statistics";
import type { FlowMatchingPrior } from "../../trainers/flows/flow-matching/model";
import { Comparison } from "../comparison";
import { atLeast, atMost, type Experiment, type Finding } from "../experiment";

const key = Key.fromSeed(0);
const BATCH = 128;

async function fit(
  runs: Comparison,
  name: ToyName,
  label: string,
  model: object,
  steps: number,
): Promise<FlowMatchingPrior> {
  const train = { steps, batchSize: BATCH, learningRate: 4e-3, checkpointEvery: steps };
  const config = {
    trainer: "flow-matching",
    data: { name },
    model: { width: 64, ...model },
    train,
  };
  return (await runs.train<FlowMatchingPrior>(`${name}-${label}`, config, {})).prior;
}

/** Draws of the prior's noise, in the data's units. */
async function noiseOf({ pathProcess, spec }: FlowMatchingPrior, count: number): Promise<NdArray> {
  return denormalize((await pathProcess.draw(full([count], 1), key.child("noise"))).noise, spec);
}

function scatter(title: string, points: NdArray, [width, height]: number[]): Chart {
  const [xs, ys] = columnsOf(sliceRows(points, 0, 4000));
  const axis = (field: string, reach: number): object => ({
    field,
    type: "quantitative",
    scale: { domain: [-reach, reach] },
  });
  return {
    title,
    data: { values: Array.from(xs, (x, i) => ({ x, y: ys[i] })) },
    mark: { type: "circle", size: 3, clip: true },
    encoding: { x: axis("x", width), y: axis("y", height) },
  };
}

async function checkerboard(runs: Comparison): Promise<Finding[]> {
  const count = 32 * BATCH;
  const data = readFirst(drawToy("checkerboard", count, key.child("test"))).values;
  const cost = (noise: NdArray): number =>
    mean(
      range(0, 32).map((i) =>
        transportCost(
          sliceRows(data, i * BATCH, (i + 1) * BATCH),
          sliceRows(noise, i * BATCH, (i + 1) * BATCH),
        ),
      ),
    );
  const charts: Chart[] = [];
  const results: { cost: number; valid: number }[] = [];
  for (const noise of [{ kind: "learned", entropyWeight: 0 }, { kind: "gaussian" }]) {
    const prior = await fit(
      runs,
      "checkerboard",
      noise.kind,
      { noise, coupling: "transport", octaves: 4 },
      5000,
    );
    const [drawn, samples] = [await noiseOf(prior, count), await runs.sample(prior, count)];
    const [xs, ys] = columnsOf(samples);
    const valid = xs.map(
      (x, i) =>
        +(
          Math.max(Math.abs(x), Math.abs(ys[i])) < 4 &&
          (Math.floor(x) + Math.floor(ys[i])) % 2 === 0
        ),
    );
    results.push({ cost: cost(drawn), valid: mean(valid) });
    charts.push(
      scatter(`${noise.kind} noise`, drawn, [5, 5]),
      scatter("its samples", samples, [5, 5]),
    );
  }
  await runs.charts("checkerboard", charts);
  const [learned, gaussian] = results;
  return [
    {
      name: "checkerboard: transport cost, against N(0, I)",
      ...atMost(learned.cost, 1),
      baseline: cost(key.normal([count, 2])),
    },
    {
      name: "the same, against a Gaussian of the data's variance",
      ours: learned.cost,
      baseline: gaussian.cost,
    },
    {
      name: "checkerboard: share on valid cells",
      ...atLeast(learned.valid, gaussian.valid),
      baseline: gaussian.valid,
    },
  ];
}

/** The true quantiles of |y|, by level. */
const FUNNEL_TAILS = [[0.99, 30.04], [0.999, 104]]; // prettier-ignore

async function funnel(runs: Comparison): Promise<Finding[]> {
  const charts = [scatter("data", readFirst(drawToy("funnel", 4000, key)).values, [12, 100])];
  const tails: Float64Array[] = [];
  for (const noise of [
    { kind: "learned", entropyWeight: 0 },
    { kind: "gaussian" },
    { kind: "student", degrees: [20, 4] },
  ]) {
    const prior = await fit(runs, "funnel", noise.kind, { noise, coupling: "independent" }, 4000);
    const samples = await runs.sample(prior, 40_000, { steps: 16 });
    tails.push(columnsOf(samples)[1].map(Math.abs));
    charts.push(scatter(`${noise.kind} noise`, samples, [12, 100]));
  }
  await runs.charts("funnel", charts);
  return FUNNEL_TAILS.flatMap(([level, truth]) => {
    const [ours, baseline, student] = tails.map((sizes) => quantile(sizes, level));
    const mark = {
      text: `nearer to ${truth}`,
      met: Math.abs(ours - truth) < Math.abs(baseline - truth),
    };
    return [
      { name: `funnel: ${level} quantile of |y|`, ours, baseline, mark },
      { name: "the same, with Student-t noise", ours: student },
    ];
  });
}

async function gridMixture(runs: Comparison): Promise<Finding[]> {
  const variants = {
    wiener: { noise: "wiener" },
    kac: { noise: "kac" },
    "uniform-process": { noise: "uniform-process" },
    moments: { objective: "moments" },
  };
  const [findings, charts]: [Finding[], Chart[]] = [[], []];
  for (const [name, model] of Object.entries(variants)) {
    const samples = await runs.sample(await fit(runs, "grid-mixture", name, model, 3000), 4096);
    const [xs, ys] = columnsOf(samples).map((values) =>
      values.map((v) => clamp(Math.round(v), -1, 1) + 1),
    );
    const gaps = GRID_WEIGHTS.map((weight, mode) =>
      Math.abs(mean(xs.map((x, i) => +(x + 3 * ys[i] === mode))) - weight),
    );
    findings.push({
      name: `grid mixture, ${name}: total variation of the weights`,
      ours: sum(gaps) / 2,
    });
    charts.push(scatter(name, samples, [1.5, 1.5]));
  }
  await runs.charts("grid-mixture", charts);
  return findings;
}

export const experiment: Experiment = {
  paper:
    'Chemseddine, Kornhardt, Duong and Steidl (2025), "Adapting Noise to Data: Generative Flows from 1D Processes"',
  async run(workspace) {
    using runs = new Comparison(workspace);
    return [...(await checkerboard(runs)), ...(await funnel(runs)), ...(await gridMixture(runs))];
  },
};
