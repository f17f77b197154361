/** Stable noise beside the VP diffusion on imbalanced data: two modes at 10:1, and long-tailed digits. */
import { arrayDataset, frechetDistance, Key, type NdArray } from "../../index";
import { range, sliceRows, takeRows } from "../../src/math/ndarray";
import { sum } from "../../src/math/statistics";
import { pairChart } from "../../src/metrics/charts";
import { between, Comparison, imageSet, SMALL_UNET } from "../comparison";
import type { Experiment, Finding } from "../experiment";

const KEY = Key.fromSeed(0);
const SEEDS = 2;
const POINTS = 4000;
const SAMPLERS = ["sde", "ode", "published-sde"];
/** The paper's class counts for its long-tailed set. */
const CLASS_COUNTS = [5000, 2997, 1796, 1077, 645, 387, 232, 139, 83, 50];

/** Every eleventh point is around (−2, −2), and the others around (2, 2). */
function twoModes(count: number, key: Key): NdArray {
  return key.draw([count, 2], (stream, i) => ((i >> 1) % 11 ? 2 : -2) + 0.3 * stream.normal());
}

function modeRatio(sets: NdArray[]): number {
  const sides = sets.flatMap(({ shape, data }) =>
    range(0, shape[0]).map((i) => +(data[2 * i] + data[2 * i + 1] > 0)),
  );
  return sum(sides) / (sides.length - sum(sides));
}

async function onTwoModes(runs: Comparison): Promise<Finding[]> {
  const dataset = arrayDataset({ values: twoModes(22_000, KEY.child("train")) });
  const held = twoModes(POINTS, KEY.child("test"));
  const drawn: Record<string, NdArray[]> = Object.fromEntries(
    ["VP", ...SAMPLERS].map((name) => [name, []]),
  );
  for (const seed of range(0, SEEDS)) {
    const common = { seed, train: { steps: 3000 } };
    const levy = await runs.train(
      `levy-${seed}`,
      { ...common, trainer: "levy", model: { alpha: 1.5 } },
      { dataset },
    );
    const plain = await runs.train(
      `vp-${seed}`,
      { ...common, trainer: "score", model: { sde: "vp" } },
      { dataset },
    );
    drawn.VP.push(await runs.sample(plain.prior, POINTS, { steps: 200 }, seed));
    for (const sampler of SAMPLERS) {
      drawn[sampler].push(await runs.sample(levy.prior, POINTS, { sampler, steps: 200 }, seed));
    }
  }
  const charts = Object.entries(drawn).map(([name, [first]]) =>
    pairChart(["x", "y"], { data: held, [name]: first }),
  );
  await runs.charts("two-modes", charts, 2);
  const ratio = (sampler: string): Finding => ({
    name: `two modes, ${sampler}: ratio (true 10)`,
    ours: modeRatio(drawn[sampler]),
    baseline: modeRatio(drawn.VP),
    paper: "11.1 against 5.6",
  });
  const distance = (name: string): number =>
    sum(drawn[name].map((set) => frechetDistance(set, held))) / SEEDS;
  return [
    ...["sde", "ode"].map((name) => ({
      ...ratio(name),
      ...between(modeRatio(drawn[name]), 8, 12.5),
    })),
    ratio("published-sde"),
    {
      name: "two modes, sde: Fréchet distance",
      ours: distance("sde"),
      baseline: distance("VP"),
      paper: "0.663 against 8.312",
    },
  ];
}

async function onLongTail(runs: Comparison): Promise<Finding[]> {
  const { dataset: all, labels, classifier, judge } = await runs.smallImages("mnist");
  // In the paper's proportions, at a size that the 20,000 digits at hand can supply.
  const wanted = CLASS_COUNTS.map((count) => 0.36 * count);
  const seen = wanted.map(() => 0);
  const chosen = range(0, all.count).filter(
    (i) => ++seen[labels.data[i]] <= wanted[labels.data[i]],
  );
  const values = takeRows(all.read(chosen).values, KEY.permutation(chosen.length));
  const rows: Record<string, NdArray> = { data: values };
  const figures: Record<string, number>[] = [];
  for (const [trainer, model] of Object.entries({ levy: { alpha: 1.8 }, score: { sde: "vp" } })) {
    const config = { trainer, model: { ...SMALL_UNET, ...model }, train: { steps: 800 } };
    const { prior } = await runs.train(`digits-${trainer}`, config, { dataset: imageSet(values) });
    const drawn = (rows[trainer === "levy" ? "α = 1.8" : "VP"] = await runs.sample(prior, 512, {
      steps: 50,
    }));
    const classes = [...(await classifier.classify(drawn)).data];
    const gaps = wanted.map((count, k) =>
      Math.abs(
        classes.filter((label) => label === k).length / classes.length - count / sum(wanted),
      ),
    );
    figures.push({ ...(await judge(drawn, sliceRows(values, 0, 1000))), shares: sum(gaps) / 2 });
  }
  await runs.rows("digits", rows);
  const [ours, baseline] = figures;
  return [
    {
      name: "long tail: total variation of class shares",
      ours: ours.shares,
      baseline: baseline.shares,
    },
    {
      name: "long tail: Fréchet distance",
      ours: ours.distance,
      baseline: baseline.distance,
      paper: "21.07 against 62.62",
    },
    {
      name: "long tail: recall",
      ours: ours.recall,
      baseline: baseline.recall,
      paper: "0.555 against 0.500",
    },
  ];
}

export const experiment: Experiment = {
  paper: "Yoon, Park, Kim and Lim (2023), Score-based Generative Models with Lévy Processes",
  async run(workspace) {
    using runs = new Comparison(workspace);
    return [...(await onTwoModes(runs)), ...(await onLongTail(runs))];
  },
};
