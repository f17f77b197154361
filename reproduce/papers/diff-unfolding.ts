/** One unfolded model on five problems, against DPS and DiffPIR with a plain diffusion prior. */
import type { NdArray, OperatorOptions } from "../../index";
import { Comparison, SMALL_UNET } from "../comparison";
import { atLeast, type Experiment, type Finding } from "../experiment";
import { caseOf, digits, Recoverer, rescaledAdjoint } from "../recovery";

const SIZE = 14;
const STEPS = 1200;
const ITERATIONS = 3;
const NOISE = { kind: "gaussian", std: 0.05 } as const;

interface Task {
  name: string;
  operator: OperatorOptions;
  /** The paper's lead in dB over DPS and over DiffPIR, for the operators that are trained on. */
  leads?: Record<string, number>;
}

const TASKS: Task[] = [
  { name: "blur 1", operator: { kind: "blur", std: 1 }, leads: { dps: 5.31, diffpir: 7.42 } },
  {
    name: "×2",
    operator: { kind: "downsample", factor: 2 },
    leads: { dps: 1.57, diffpir: 3.72 },
  },
  { name: "40% mask", operator: { kind: "mask", drop: 0.4 }, leads: { dps: 2.09, diffpir: 6.14 } },
  { name: "unseen blur 1.3", operator: { kind: "blur", std: 1.3 } },
  { name: "unseen 60% mask", operator: { kind: "mask", drop: 0.6 } },
];

const RIVALS = {
  dps: [0.3, 1, 3].map((scale) => ({ scale })),
  diffpir: [0.03, 0.1, 0.3, 1].map((lambda) => ({ lambda })),
};

export const experiment: Experiment = {
  paper: 'Wang, Shoushtari and Kamilov (2025), "Diff-Unfolding"',
  async run(workspace) {
    using runs = new Comparison(workspace);
    const data = { name: "mnist", size: SIZE, limit: 20_000 };
    const operators = TASKS.filter(({ leads }) => leads).map(({ operator }) => operator);
    const fit = async (trainer: string, model: object, steps: number): Promise<Recoverer> => {
      const config = { trainer, data, model, train: { steps, learningRate: 0.003 } };
      return new Recoverer((await runs.train(trainer, config, {})).prior, workspace.reporter);
    };
    const unrolled = { ...SMALL_UNET, operators, iterations: ITERATIONS };
    const unfolded = await fit("diff-unfolding", unrolled, STEPS);
    // Both networks get the same number of passes in training.
    const plain = await fit("ddpm", SMALL_UNET, ITERATIONS * STEPS);

    const { test, tuning } = await digits({ test: 32, tuning: 8 }, SIZE);
    const findings: Finding[] = [];
    for (const [i, { name, operator, leads }] of TASKS.entries()) {
      const measured = await caseOf(name, test, operator, NOISE);
      const rehearsed = await caseOf(`${name}, tuning`, tuning, operator, NOISE);
      const ours = await unfolded.run(measured, "unfolded");
      const adjoint = await rescaledAdjoint(measured);
      const rows: Record<string, NdArray> = { truth: test, adjoint: adjoint.estimate };
      findings.push({
        name: `${name}: PSNR, against the rescaled adjoint`,
        ...atLeast(ours.psnr, adjoint.psnr + 2),
        baseline: adjoint.psnr,
      });
      for (const [solver, candidates] of Object.entries(RIVALS)) {
        const rival = await plain.run(
          measured,
          solver,
          await plain.tune(rehearsed, solver, candidates),
        );
        rows[solver] = rival.estimate;
        findings.push({
          name: `${name}: PSNR, against ${solver}`,
          ...(leads ? atLeast(ours.psnr, rival.psnr) : { ours: ours.psnr }),
          baseline: rival.psnr,
          paper: leads && `${leads[solver]} dB ahead`,
        });
      }
      await runs.rows(`task-${i + 1}`, { ...rows, unfolded: ours.estimate });
    }
    return findings;
  },
};
