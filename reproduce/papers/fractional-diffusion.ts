/** Fractional noise beside the VP diffusion: on a toy table with every sampler, and on small digits. */
import { drawToy } from "../../datasets/toys";
import {
  Key,
  logLikelihood,
  type Prior,
  readFirst,
  slicedWasserstein,
  vendiScore,
} from "../../index";
import { sliceRows } from "../../src/math/ndarray";
import { mean } from "../../src/math/statistics";
import { pairChart } from "../../src/metrics/charts";
import type { DenoiserPrior } from "../../src/priors/denoiser-prior";
import { Comparison, SMALL_UNET } from "../comparison";
import { atMost, type Experiment, type Finding } from "../experiment";

const KEY = Key.fromSeed(0);
const VP = { trainer: "score", model: { sde: "vp" } };
const POINTS = 2000;
const DIGITS = 256;

async function onMoons(runs: Comparison): Promise<Finding[]> {
  const dataset = drawToy("moons", 20_000, KEY.child("train"));
  const held = readFirst(drawToy("moons", POINTS, KEY.child("test")));
  const train = { steps: 3000 };
  const ours = await runs.train<DenoiserPrior>(
    "moons",
    { trainer: "fractional", train },
    { dataset },
  );
  const plain = await runs.train<DenoiserPrior>("moons-vp", { ...VP, train }, { dataset });
  const vp = await runs.sample(plain.prior, POINTS, { steps: 400 });
  const baseline = await slicedWasserstein(vp, held.values);
  const findings: Finding[] = [];
  const charts = [pairChart(["x", "y"], { data: held.values, VP: vp })];
  for (const sampler of ["sde", "ode", "ddpm"]) {
    const drawn = await runs.sample(ours.prior, POINTS, { sampler, steps: 400 });
    const distance = await slicedWasserstein(drawn, held.values);
    findings.push({ name: `moons, ${sampler}: sliced W₂`, baseline, ...atMost(distance, 0.1) });
    charts.push(pairChart(["x", "y"], { data: held.values, [sampler]: drawn }));
  }
  await runs.charts("moons", charts, 2);
  const nats = async ({ prior }: typeof ours): Promise<number> =>
    -mean((await logLikelihood(prior, { values: sliceRows(held.values, 0, 500) }, KEY)).data);
  return [
    ...findings,
    { name: "moons: −ln p", ours: await nats(ours), baseline: await nats(plain) },
  ];
}

async function onDigits(runs: Comparison): Promise<Finding[]> {
  const { dataset, test, judge } = await runs.smallImages("mnist");
  const fit = async (trainer: string, model: object): Promise<Prior> => {
    const config = { trainer, model: { ...SMALL_UNET, ...model }, train: { steps: 800 } };
    return (await runs.train(`digits-${trainer}`, config, { dataset })).prior;
  };
  const [plain, fractional] = [
    await fit("score", VP.model),
    await fit("fractional", { processes: 3 }),
  ];
  const [vp, ours] = [await runs.sample(plain, DIGITS), await runs.sample(fractional, DIGITS)];
  const sde = await runs.sample(fractional, 12, { sampler: "sde", steps: 400 });
  await runs.rows("digits", { data: test, VP: vp, "K = 3": ours, "K = 3, sde": sde });
  return [
    {
      name: "digits, K = 3: Fréchet distance",
      ours: (await judge(ours)).distance,
      baseline: (await judge(vp)).distance,
      paper: "0.72 against 1.44",
    },
    {
      name: "digits, K = 3: Vendi score",
      ours: await vendiScore(ours),
      baseline: await vendiScore(vp),
      paper: "24.18 against 23.64",
    },
    { name: "real digits: Vendi score", ours: await vendiScore(sliceRows(test, 0, DIGITS)) },
  ];
}

export const experiment: Experiment = {
  paper: "Nobis et al. (2024), Generative Fractional Diffusion Models",
  async run(workspace) {
    using runs = new Comparison(workspace);
    return [...(await onMoons(runs)), ...(await onDigits(runs))];
  },
};
