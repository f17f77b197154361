/** Compressed MNIST (Table 2, Figure 3), piecewise smooth signals (Figure 2), and the encoder's entropy. */
import * as path from "node:path";
import { piecewiseSmooth } from "../../datasets/curves";
import {
  arrayDataset,
  buildOperator,
  type Dataset,
  Key,
  loadSplits,
  type NdArray,
  type Prior,
  type Problem,
  readFirst,
  simulate,
  solve,
  type SolveOptions,
  ssim,
  train,
} from "../../index";
import { writeAtomic } from "../../src/formats/files";
import { encodeRows } from "../../src/formats/picture";
import { map, range, sliceRows, takeRows } from "../../src/math/ndarray";
import { mean } from "../../src/math/statistics";
import { squaredErrors } from "../../src/metrics/reconstruction";
import { atLeast, atMost, type Experiment, type Finding, type Workspace } from "../experiment";

const SENSING = { kind: "gaussian", rows: 200 } as const;
const NOISELESS = { kind: "gaussian", std: 0 } as const;

/** SBL is slow, so all are scored on this many test examples. The quick ones are timed on more. */
const [SCORED, TIMED] = [24, 256];

interface Result {
  mean: NdArray;
  /** The paper's nMSE, which is the mean squared error. */
  error: number;
  /** Processor time for each example. */
  milliseconds: number;
}

type Measure = (signals: NdArray) => Promise<Problem>;

async function recover(
  prior: Prior,
  measure: Measure,
  truth: NdArray,
  request: SolveOptions,
): Promise<Result> {
  const problem = await measure(truth);
  const began = process.cpuUsage();
  const solution = await solve(prior, problem, request);
  const { user, system } = process.cpuUsage(began);
  const scored = sliceRows(solution.mean, 0, SCORED);
  return {
    mean: scored,
    error: mean(squaredErrors(scored, sliceRows(truth, 0, SCORED))),
    milliseconds: (user + system) / 1000 / truth.shape[0],
  };
}

/** The Lasso's best settings on a few training signals. */
async function tunedLasso(prior: Prior, measure: Measure, signals: NdArray): Promise<SolveOptions> {
  const trials: { request: SolveOptions; error: number }[] = [];
  for (const dictionary of [true, false]) {
    for (const penalty of [0.001, 0.01, 0.1]) {
      const request = { solver: "lasso", options: { dictionary, penalty } };
      trials.push({ request, error: (await recover(prior, measure, signals, request)).error });
    }
  }
  return trials.sort((a, b) => a.error - b.error)[0].request;
}

/** Measures with the matrix that a run draws for itself, or with `key` by fresh ones. */
function measuring(
  operator: Parameters<typeof buildOperator>[0],
  noise: Problem["noise"],
  key = Key.fromSeed(0),
): Measure {
  return async (signals) =>
    simulate(
      signals,
      await buildOperator(operator, signals.shape.slice(1), key.child("operator")),
      noise,
      key.child("test noise"),
    );
}

async function digits({ folder, reporter }: Workspace): Promise<Finding[]> {
  const { train: seen, test } = await loadSplits({ name: "mnist" });
  const truth = readFirst(test!, TIMED).values;
  const scored = sliceRows(truth, 0, SCORED);
  const measure = measuring(SENSING, NOISELESS);
  const data = { simulate: { name: "mnist", count: 5000 }, operator: SENSING };
  const trained = async (trainer: string, steps: number): Promise<Prior & Disposable> =>
    (
      await train(
        { trainer, data, train: { steps } },
        { out: path.join(folder, trainer), reporter },
      )
    ).prior;
  using csgmm = await trained("csgmm", 30);
  using csvae = await trained("csvae", 700);

  const sbl = await recover(csgmm, measure, scored, { solver: "sbl", reporter });
  const lasso = await recover(
    csgmm,
    measure,
    scored,
    await tunedLasso(csgmm, measure, readFirst(seen, 16).values),
  );
  const rows: Record<string, NdArray> = { truth: scored, Lasso: lasso.mean, SBL: sbl.mean };
  const findings: Finding[] = [
    { name: "SBL: nMSE", ours: sbl.error, paper: 0.0227 },
    { name: "Lasso: nMSE", ours: lasso.error, paper: 0.0619 },
  ];
  const published = [
    { name: "CSGMM", prior: csgmm, error: 0.0078, similarity: 0.703, speed: 111 },
    { name: "CSVAE", prior: csvae, error: 0.0047, similarity: 0.757, speed: 146 },
  ];
  for (const { name, prior, error, similarity, speed } of published) {
    const best = await recover(prior, measure, scored, {});
    const quick = await recover(prior, measure, truth, { options: { estimator: "map" } });
    rows[name] = best.mean;
    findings.push(
      {
        name: `${name}: nMSE`,
        ...atMost(best.error, Math.min(0.6 * sbl.error, lasso.error)),
        baseline: sbl.error,
        paper: error,
      },
      { name: `${name}: nMSE of MAP`, ours: quick.error },
      {
        name: `${name}: SSIM`,
        ours: ssim(best.mean, scored),
        baseline: ssim(sbl.mean, scored),
        paper: similarity,
      },
      { name: `${name}: ms an image, MAP`, ours: quick.milliseconds, baseline: sbl.milliseconds },
      {
        name: `${name}: times faster than SBL`,
        ...atLeast(sbl.milliseconds / quick.milliseconds, 50),
        paper: speed,
      },
    );
  }
  const shown = Object.entries(rows).map(([name, images]) => [name, sliceRows(images, 0, 12)]);
  writeAtomic(path.join(folder, "digits.png"), await encodeRows(Object.fromEntries(shown)));
  return findings;
}

async function lines({ folder, reporter }: Workspace): Promise<Finding[]> {
  const key = Key.fromSeed(1);
  const [seen, truth] = [
    piecewiseSmooth(1000, key.child("train")),
    piecewiseSmooth(24, key.child("test")),
  ];
  const operator = { kind: "gaussian", rows: 100, perExample: true } as const;
  // 10 dB below the measurements, whose power is |x|²/M.
  const power = (mean(map(seen, (value) => value ** 2).data) * seen.shape[1]) / operator.rows;
  const noise = { kind: "gaussian", std: Math.sqrt(power / 10) } as const;
  const config = { trainer: "csvae", data: { operator, noise }, train: { steps: 400 } };
  using prior = (
    await train(config, {
      dataset: arrayDataset({ values: seen }),
      out: path.join(folder, "lines"),
      reporter,
    })
  ).prior;
  const measure = measuring(operator, noise, key);
  const ours = await recover(prior, measure, truth, {});
  const sbl = await recover(prior, measure, truth, { solver: "sbl", reporter });
  const lasso = await recover(
    prior,
    measure,
    truth,
    await tunedLasso(prior, measure, sliceRows(seen, 0, 6)),
  );
  return [
    { name: "1-D CSVAE against SBL: nMSE", ...atMost(ours.error, sbl.error), baseline: sbl.error },
    {
      name: "1-D CSVAE against Lasso: nMSE",
      ...atMost(ours.error, lasso.error),
      baseline: lasso.error,
    },
  ];
}

function ofClass(dataset: Dataset, digit: number, count: number): NdArray {
  const { values, labels } = readFirst(dataset, 12 * count);
  return takeRows(
    values,
    range(0, values.shape[0])
      .filter((i) => labels!.data[i] === digit)
      .slice(0, count),
  );
}

async function entropy({ folder, reporter }: Workspace): Promise<Finding[]> {
  const { train: seen, test } = await loadSplits({ name: "mnist", labels: true });
  const dataset = arrayDataset({ values: ofClass(seen, 0, 2000) }, { kind: "image" });
  const config = { trainer: "csvae", data: { operator: SENSING }, train: { steps: 300 } };
  using prior = (await train(config, { dataset, out: path.join(folder, "zeros"), reporter })).prior;
  const entropyOf = async (digit: number): Promise<number> => {
    const problem = await measuring(SENSING, NOISELESS)(ofClass(test!, digit, 100));
    return mean(
      (await solve(prior, problem, { options: { estimator: "map" } })).figures.entropy as number[],
    );
  };
  const baseline = await entropyOf(0);
  return [
    {
      name: "Trained on zeros: entropy of ones",
      ...atLeast(await entropyOf(1), baseline),
      baseline,
    },
    {
      name: "Trained on zeros: entropy of sevens",
      ...atLeast(await entropyOf(7), baseline),
      baseline,
    },
  ];
}

export const experiment: Experiment = {
  paper:
    'Böck, Syed and Utschick (2024), "Sparse Bayesian Generative Modeling for Compressive Sensing"',
  run: async (workspace) => [
    ...(await digits(workspace)),
    ...(await lines(workspace)),
    ...(await entropy(workspace)),
  ],
};
