/** DDS with 50 steps on 16 MNIST digits, and the share of that time which the network alone takes. */
import type * as tf from "@tensorflow/tfjs-core";
import { loadMnist } from "../datasets/mnist";
import { buildOperator, compile, Key, simulate, solve } from "../index";
import { readFirst } from "../src/data/dataset";
import { full } from "../src/math/ndarray";
import { medianMs, timeMs, workload } from "./timing";

const [COUNT, STEPS] = [16, 50];

const OPERATORS = [
  { kind: "mask", drop: 0.5 },
  { kind: "blur", std: 2 },
  { kind: "mri", coils: 4 },
] as const;

export async function run(): Promise<void> {
  const key = Key.fromSeed(0);
  const digits = loadMnist(false).test!;
  const { values } = readFirst(digits, COUNT);
  // The default U-Net for MNIST. Its weights make no difference to the time.
  using model = await workload({ trainer: "ddpm" }, digits);
  const { prior } = model;
  using denoise = compile((x: tf.Tensor, sigma: tf.Tensor) => prior.denoiser!.denoise(x, sigma));
  const network = STEPS * (await medianMs(() => denoise(values, full([COUNT], 1)), 30));
  for (const options of OPERATORS) {
    const operator = await buildOperator(options, prior.spec.shape, key);
    const problem = await simulate(values, operator, { kind: "gaussian", std: 0.05 }, key);
    const timed = (steps: number): Promise<number> =>
      timeMs(() => solve(prior, problem, { solver: "dds", options: { steps } }));
    const total = await timed(STEPS);
    const compiling = (await timed(1)) - network / STEPS;
    const [whole, running] = [total, total - compiling].map((time) =>
      Math.round((100 * network) / time),
    );
    console.log(
      `${options.kind}: ${(total / 1000).toFixed(2)} s; in the network ${whole}% of it, or ${running}% once compiled`,
    );
  }
}
