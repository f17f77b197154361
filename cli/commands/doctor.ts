import * as tf from "@tensorflow/tfjs-core";
import { Command, Option } from "commander";
import {
  compile,
  configureEngine,
  DEVICES,
  eager,
  engineInfo,
  type EngineOptions,
  silu,
} from "../../src/engine";
import { messageOf, RunError, UserError } from "../../src/errors";
import { Key } from "../../src/math/random";
import { parseCount } from "../options";
import { formatTable } from "../terminal";

const TOLERANCE = 1e-4;
const key = Key.fromSeed(0);
const example = [
  key.child("x").normal([2, 6, 6, 4]),
  key.child("w").normal([3, 3, 4, 8], 0.2),
] as const;

/** One step of gradient descent on a convolution. */
function step(x: tf.Tensor, filter: tf.Tensor): tf.Tensor {
  const loss = (w: tf.Tensor): tf.Tensor =>
    tf.mean(silu(tf.conv2d(x as tf.Tensor4D, w as tf.Tensor4D, 1, "same")));
  return tf.sub(filter, tf.grad(loss)(filter));
}

/** Describes a device, and how far its step is from the one that plain JavaScript takes on the CPU. */
async function examine(
  options: EngineOptions,
  expected: ArrayLike<number>,
): Promise<{ text: string; error: number }> {
  configureEngine(options);
  const { runtime, version, threads, block, advice } = await engineInfo();
  using compiled = compile(step);
  const { data } = await compiled(...example);
  const error = Math.max(...Array.from(data, (value, i) => Math.abs(value - expected[i])));
  const facts = [
    `${error < TOLERANCE ? "works" : "WRONG"}, to ${error.toExponential(0)}: ${runtime} ${version}`,
    options.device === "cpu" &&
      `${threads} threads, ${block ? `blocked convolutions (${block})` : "plain convolutions"}`,
    advice,
  ];
  return { text: facts.filter(Boolean).join("; "), error };
}

async function run({ device: asked, threads }: EngineOptions): Promise<void> {
  const expected = eager(step, ...example).data;
  configureEngine({ threads });
  const rows = [
    ["node", `${process.version} on ${process.platform} ${process.arch}`],
    ["auto", (await engineInfo()).device],
  ];
  let wrong = false;
  for (const device of DEVICES.filter(
    (name) => name !== "auto" && (asked === "auto" || name === asked),
  )) {
    try {
      const { text, error } = await examine({ device, threads }, expected);
      rows.push([device, text]);
      wrong ||= !(error < TOLERANCE);
    } catch (error) {
      if (device === asked || !(error instanceof UserError)) throw error;
      rows.push([device, messageOf(error).replace(/^The device \w+ is /, "")]);
    }
  }
  console.log(formatTable(rows));
  if (wrong)
    throw new RunError("A device computes wrong results on this machine. Do not train on it.");
}

export function command(): Command {
  return new Command("doctor")
    .description("list the devices, and check one step on each against the CPU")
    .addOption(
      new Option("--device <NAME>", "check this one only").choices(DEVICES).default("auto"),
    )
    .option("--threads <N>", "CPU threads (default: all cores)", parseCount)
    .action(run);
}
