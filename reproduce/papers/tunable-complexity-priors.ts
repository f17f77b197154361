/** The linear theory through the real solver, then each family against its twin on MNIST at 14×14. */
import * as path from "node:path";
import {
  buildOperator,
  Key,
  loadSplits,
  type NdArray,
  type OperatorOptions,
  type Prior,
  type Problem,
  psnr,
  readFirst,
  simulate,
  solve,
  train,
} from "../../index";
import type { Values } from "../../src/config";
import { chartToPng } from "../../src/formats/chart";
import { writeAtomic } from "../../src/formats/files";
import { encodeRows } from "../../src/formats/picture";
import { map, range, sliceRows } from "../../src/math/ndarray";
import { mean } from "../../src/math/statistics";
import { squaredErrors } from "../../src/metrics/reconstruction";
import { denoisingRisk, linearPrior } from "../../src/priors/nested/linear";
import { prefixLadder } from "../../src/priors/nested/nesting";
import type { Experiment, Finding, Workspace } from "../experiment";

const key = Key.fromSeed(0);

async function linearTheory({ reporter }: Workspace): Promise<Finding[]> {
  const s = range(1, 65).map((i) => 1 / i);
  const draw = (name: string, count: number): NdArray =>
    map(key.child(name).normal([count, 64]), (z, i) => z * s[i % 64]);
  const [prior, truth] = [linearPrior(s, draw("held out", 1000)), draw("test", 10_000)];
  const identity = await buildOperator({ kind: "identity" }, [64], key);
  const findings: Finding[] = [];
  for (const [sigma, best] of [
    [0.06, 16],
    [0.12, 8],
    [0.22, 4],
  ]) {
    // prettier-ignore
    const problem = await simulate(truth, identity, { kind: "gaussian", std: sigma }, key);
    const options = { weight: 0, tolerance: 0, starts: 1, steps: 100, rate: 2 };
    const solution = await solve(prior, problem, { options, reporter });
    const [k, risk] = [
      solution.figures.k as number,
      64 * mean(squaredErrors(solution.mean, truth)),
    ];
    const whole = await solve(prior, problem, { options: { ...options, k: "all" }, reporter });
    const theorem = denoisingRisk(s, { k: best, sigma, gamma: 0 });
    findings.push(
      {
        name: `linear, σ ${sigma}: best k`,
        ours: k,
        paper: best,
        mark: { text: `= ${best}`, met: k === best },
      },
      {
        name: `linear, σ ${sigma}: risk`,
        ours: risk,
        baseline: 64 * mean(squaredErrors(whole.mean, truth)),
        paper: theorem,
        mark: { text: "within 2%", met: Math.abs(risk / theorem - 1) <= 0.02 },
      },
    );
  }
  return findings;
}

const DATA = { name: "mnist", size: 14 } as const;

/** The settings of the paper's Figure 4. */
const TASKS: Record<string, { operator: OperatorOptions; std: number }> = {
  sensing: { operator: { kind: "gaussian", ratio: 0.1 }, std: 0 },
  denoising: { operator: { kind: "identity" }, std: 0.25 },
  inpainting: { operator: { kind: "mask", drop: 0.8 }, std: 0 },
  phase: { operator: { kind: "phase-retrieval", sensing: "gaussian", ratio: 0.15 }, std: 0 },
};

type Family = "vae" | "ldm" | "flow";

interface Method {
  family: Family;
  solver: string;
  options?: Values;
  /** The paper's gains in dB, from its Tables 1 and 2. */
  gains: Record<string, number>;
}

const METHODS: Method[] = [
  { family: "vae", solver: "latent-map", gains: {} },
  {
    family: "flow",
    solver: "latent-map",
    options: { steps: 100, starts: 1 },
    gains: { sensing: 5.85, inpainting: 3.17, phase: 5.44 },
  },
  { family: "ldm", solver: "latent-proximal", gains: { phase: 3.63 } },
  { family: "ldm", solver: "psld", gains: { sensing: 1.39, inpainting: 0.9, phase: -2.53 } },
];

async function trainFamilies(
  { folder, reporter }: Workspace,
  nested: boolean,
): Promise<Record<Family, Prior>> {
  const out = (family: Family): string => path.join(folder, nested ? family : `${family}-twin`);
  const fit = async (family: Family, config: object): Promise<Prior> => {
    const whole = { trainer: `nested-${family}`, data: DATA, ...config };
    return (await train(whole, { out: out(family), reporter })).prior;
  };
  const common = { nested, keepExamples: 16 };
  const autoencoder = { hidden: [256], latentSize: 64, kl: 1e-3 };
  return {
    vae: await fit("vae", { model: { ...common, autoencoder }, train: { steps: 2000 } }),
    ldm: await fit("ldm", { initFrom: out("vae"), train: { steps: 3000 } }),
    flow: await fit("flow", {
      model: { ...common, coupling: "additive" },
      train: { steps: 800, learningRate: 0.004 },
    }),
  };
}

async function mnist(workspace: Workspace): Promise<Finding[]> {
  const { folder, reporter } = workspace;
  const tunable = await trainFamilies(workspace, true);
  const twins = await trainFamilies(workspace, false);
  const truth = readFirst((await loadSplits(DATA)).test!, 100).values;
  const findings: Finding[] = [];
  for (const [task, { operator, std }] of Object.entries(TASKS)) {
    const built = await buildOperator(operator, truth.shape.slice(1), key.child(task));
    const problem: Problem = await simulate(truth, built, { kind: "gaussian", std }, key);
    const pictures: Record<string, NdArray> = { truth: sliceRows(truth, 0, 12) };
    for (const { family, gains, options, ...method } of METHODS) {
      const solver = method.solver === "psld" && !built.linear ? "ldps" : method.solver;
      const run = (prior: Prior, more: Values): ReturnType<typeof solve> =>
        solve(prior, problem, { solver, options: { ...options, ...more }, reporter });
      const candidates = prefixLadder(tunable[family].latent!.shape).slice(-5, -1);
      const interior = await run(tunable[family], { candidates });
      const [whole, twin] = [
        await run(tunable[family], { k: "all" }),
        await run(twins[family], {}),
      ];
      const [ours, all, baseline] = [interior, whole, twin].map((found) => psnr(found.mean, truth));
      const name = `${family} ${solver}`;
      findings.push({
        name: `${task}, ${name}: dB`,
        ours: `${ours.toFixed(2)} at k = ${interior.figures.k} (whole code ${all.toFixed(2)}); gain ${(ours - baseline).toFixed(2)}`,
        baseline,
        paper: gains[task] && `gain ${gains[task]}`,
        mark: task === "denoising" ? undefined : { text: "gain > 0", met: ours > baseline },
      });
      const label = name.replace("latent-", "");
      pictures[label] = sliceRows(interior.mean, 0, 12);
      pictures[`twin ${label}`] = sliceRows(twin.mean, 0, 12);
      const chart = await chartToPng(interior.charts["error-by-k"]);
      writeAtomic(path.join(folder, `${task}-${family}-${solver}.png`), chart);
    }
    writeAtomic(path.join(folder, `${task}.png`), await encodeRows(pictures));
  }
  return findings;
}

export const experiment: Experiment = {
  paper:
    'Gunn, Cocola, De Candido, Chatziafratis and Hand (2026), "Latent Generative Models with ' +
    'Tunable Complexity for Compressed Sensing and other Inverse Problems"',
  run: async (workspace) => [...(await linearTheory(workspace)), ...(await mnist(workspace))],
};
