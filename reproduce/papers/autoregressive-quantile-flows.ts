/** Quantile and CDF regression beside Gaussian regression, on synthetic noise and on UCI tables. */
import {
  arrayDataset,
  type Dataset,
  Key,
  loadSplits,
  predict,
  type Prior,
  readFirst,
} from "../../index";
import { subset } from "../../src/data/dataset";
import { range } from "../../src/math/ndarray";
import type { Stream } from "../../src/math/random";
import { mean } from "../../src/math/statistics";
import {
  calibrationChart,
  forecastScores,
  type ForecastScores,
  PERCENTILES,
} from "../../src/metrics/forecast";
import { Comparison } from "../comparison";
import { atMost, type Experiment, type Finding } from "../experiment";
import { publicData } from "../public-data";

const key = Key.fromSeed(0);
const SPLITS = 5;

const MODELS = {
  quantile: {},
  cdf: { objective: "crps" },
  gaussian: { objective: "likelihood", head: "gaussian" },
};

function beta(stream: Stream): number {
  const first = stream.gamma(2);
  return first / (first + stream.gamma(5));
}

const NOISES = {
  Gaussian: {
    draw: (s: Stream) => s.normal(),
    mark: 0.6,
    crps: "0.586; 0.600",
    calibration: "0.0101; 0.0095",
  },
  Beta: {
    draw: (s: Stream) => 5 * beta(s),
    mark: 0.48,
    crps: "0.460; 0.547",
    calibration: "0.0139; 0.0463",
  },
};

/** The paper's check scores, for quantile flows and for Gaussian regression. */
const TABLES = { yacht: [0.171, 0.225], boston: [0.865, 1.547], concrete: [1.191, 2.243] };

const CLASSES = {
  pima: { file: "pima-diabetes/pima-indians-diabetes.csv", target: 9, paper: 0.723 },
  kc2: { file: "kc2/kc2.csv", target: 22, paper: 0.796 },
};

async function fit(
  runs: Comparison,
  name: string,
  kind: keyof typeof MODELS,
  dataset: Dataset,
  validateEvery = 50,
): Promise<Prior> {
  const config = {
    trainer: "quantile-flow",
    model: MODELS[kind],
    train: { steps: 2500, validateEvery },
  };
  return (await runs.train(`${name}-${kind}`, config, { dataset })).prior;
}

async function score(prior: Prior, test: Dataset): Promise<ForecastScores> {
  const { values, context } = readFirst(test);
  return forecastScores(
    (await predict(prior, { context, levels: PERCENTILES })).quantiles.data,
    values.data,
  );
}

/** A random quarter of the rows for testing, and the rest for training. */
function split(table: Dataset, repeat: number): { train: Dataset; test: Dataset } {
  const [order, held] = [key.child("split", repeat).permutation(table.count), table.count >> 2];
  return {
    train: subset(table, order.subarray(held)),
    test: subset(table, order.subarray(0, held)),
  };
}

async function synthetic(
  runs: Comparison,
  name: string,
  noise: typeof NOISES.Beta,
): Promise<Finding[]> {
  const [train, test] = [5000, 20_000].map((count) => {
    const context = key.child(name, count, "x").uniform([count, 1], -10, 10);
    const values = key
      .child(name, count, "noise")
      .draw(
        [count, 1],
        (stream, i) => Math.sin(context.data[i] / 2) + context.data[i] / 10 + noise.draw(stream),
      );
    return arrayDataset({ values, context }, { contextColumns: ["x"] });
  });
  const scores = new Map<string, ForecastScores>();
  for (const kind of ["quantile", "cdf", "gaussian"] as const) {
    scores.set(kind, await score(await fit(runs, name, kind, train, 0), test));
  }
  await runs.charts(`calibration-${name}`, [
    calibrationChart(new Map([...scores].map(([kind, { coverage }]) => [kind, coverage]))),
  ]);
  const [ours, cdf, baseline] = scores.values();
  return [
    {
      name: `${name} noise: CRPS`,
      ...atMost(ours.crps, noise.mark),
      baseline: baseline.crps,
      paper: noise.crps,
    },
    { name: `${name} noise: CRPS, trained as a CDF`, ours: cdf.crps },
    {
      name: `${name} noise: calibration error`,
      ours: ours.calibrationError,
      baseline: baseline.calibrationError,
      paper: noise.calibration,
    },
  ];
}

async function regression(
  runs: Comparison,
  name: string,
  [paper, theirs]: number[],
): Promise<Finding> {
  const path = publicData(`uci-regression/${name}.txt`);
  const [target] = (await loadSplits({ path })).train.layout.shape;
  const table = (await loadSplits({ path, target })).train;
  const [ours, baseline]: number[][] = [[], []];
  for (const repeat of range(0, SPLITS)) {
    const { train, test } = split(table, repeat);
    ours.push(
      (await score(await fit(runs, `${name}-${repeat}`, "quantile", train), test)).checkScore,
    );
    baseline.push(
      (await score(await fit(runs, `${name}-${repeat}`, "gaussian", train), test)).checkScore,
    );
  }
  return {
    name: `${name}: check score`,
    ...atMost(mean(ours), 1.25 * paper),
    baseline: mean(baseline),
    paper: `${paper}; ${theirs}`,
  };
}

/** The area under the ROC curve, with 1 − F(½) as the probability of class 1. */
async function classification(
  runs: Comparison,
  name: string,
  { file, target, paper }: typeof CLASSES.kc2,
): Promise<Finding> {
  const { train, test } = split((await loadSplits({ path: publicData(file), target })).train, 0);
  const { values, context } = readFirst(test);
  const { cdf } = await predict(await fit(runs, name, "cdf", train), { context, values: [0.5] });
  const [zeros, ones] = [0, 1].map((label) =>
    [...cdf.data].filter((_, i) => values.data[i] === label),
  );
  const area = mean(ones.flatMap((one) => zeros.map((zero) => (1 + Math.sign(zero - one)) / 2)));
  return { name: `${name}: area under the ROC curve`, ours: area, paper };
}

export const experiment: Experiment = {
  paper:
    'Si, Bishop and Kuleshov (2022), "Autoregressive Quantile Flows for Predictive Uncertainty Estimation"',
  async run(workspace) {
    using runs = new Comparison(workspace);
    const findings: Finding[] = [];
    for (const [name, set] of Object.entries(CLASSES))
      findings.push(await classification(runs, name, set));
    for (const [name, paper] of Object.entries(TABLES))
      findings.push(await regression(runs, name, paper));
    for (const [name, noise] of Object.entries(NOISES))
      findings.push(...(await synthetic(runs, name, noise)));
    return findings;
  },
};
