/** Guidance without the operator's gradient, against DPS, which has it. */
import type { NdArray, OperatorOptions, Prior } from "../../index";
import { measure } from "../../src/inverse/problem";
import { mean } from "../../src/math/statistics";
import { squaredErrors } from "../../src/metrics/reconstruction";
import { Comparison } from "../comparison";
import { atLeast, atMost, type Experiment, type Finding } from "../experiment";
import { type Case, caseOf, digits, Recoverer, shippedMnistPrior } from "../recovery";

const STEPS = 200;

/** The paper's 0.05 is for pixels in [−1, 1]. */
const NOISE = { kind: "gaussian", std: 0.025 } as const;

const TASKS: { name: string; operator: OperatorOptions; paper: string }[] = [
  { name: "×4", operator: { kind: "downsample", factor: 4 }, paper: "26.61 against 25.67" },
  { name: "blur", operator: { kind: "blur", std: 1.5, size: 9 }, paper: "26.02 against 24.93" },
];

const CANDIDATES = {
  "policy-gradient": [6, 13, 26].map((strength) => ({ steps: STEPS, strength })),
  dps: [0.3, 1, 3].map((scale) => ({ steps: STEPS, scale })),
};

/** The same prior, whose solvers stop after the first quarter of their levels. */
function firstQuarter(prior: Prior): Prior {
  const { schedule } = prior.denoiser!;
  const levels = (steps: number): number[] => schedule.levels(steps).slice(0, steps / 4);
  return { ...prior, denoiser: { ...prior.denoiser!, schedule: { ...schedule, levels } } };
}

async function residualOf({ problem }: Case, estimate: NdArray): Promise<number> {
  const { clean } = await measure(estimate, problem.operator);
  return Math.sqrt(mean(squaredErrors(clean, problem.measurements)));
}

export const experiment: Experiment = {
  paper: 'Tang et al. (2024), "Solving General Noisy Inverse Problem via Posterior Sampling"',
  async run(workspace) {
    using prior = shippedMnistPrior();
    using pictures = new Comparison(workspace);
    const whole = new Recoverer(prior, workspace.reporter);
    const early = new Recoverer(firstQuarter(prior), workspace.reporter);
    const { test, tuning } = await digits({ test: 8, tuning: 4 });

    const findings: Finding[] = [];
    for (const [i, { name, operator, paper }] of TASKS.entries()) {
      const measured = await caseOf(name, test, operator, NOISE);
      const rehearsed = await caseOf(`${name}, tuning`, tuning, operator, NOISE);
      const results = [];
      for (const [solver, candidates] of Object.entries(CANDIDATES)) {
        const options = await whole.tune(rehearsed, solver, candidates);
        const found = await whole.run(measured, solver, options);
        const { estimate } = await early.run(measured, solver, options);
        results.push({
          ...found,
          residual: await residualOf(measured, found.estimate),
          earlyResidual: await residualOf(measured, estimate),
        });
      }
      const [ours, dps] = results;
      findings.push(
        {
          name: `${name}: PSNR, against DPS`,
          ...atLeast(ours.psnr, dps.psnr - 0.5),
          baseline: dps.psnr,
          paper,
        },
        {
          name: `${name}: final residual`,
          ...atMost(ours.residual, 2 * NOISE.std),
          baseline: dps.residual,
        },
        {
          name: `${name}: residual after a quarter`,
          ours: ours.earlyResidual,
          baseline: dps.earlyResidual,
          paper: "below DPS",
        },
      );
      await pictures.rows(`task-${i + 1}`, {
        truth: test,
        dps: dps.estimate,
        "policy-gradient": ours.estimate,
      });
    }
    return findings;
  },
};
