import * as tf from "@tensorflow/tfjs-core";
import type { Command } from "commander";
import { compile, eager, engineInfo, silu } from "../../src/engine";
import { RunError } from "../../src/errors";
import { Key } from "../../src/math/random";
import { computingCommand } from "../options";
import { formatTable } from "../terminal";

/** The largest difference between the compiled and the JavaScript gradient of a small network. */
async function gradientError(): Promise<number> {
  const gradient = (x: tf.Tensor, filter: tf.Tensor): tf.Tensor =>
    tf.grad((w) => tf.mean(silu(tf.conv2d(x as tf.Tensor4D, w as tf.Tensor4D, 1, "same"))))(filter);
  const key = Key.fromSeed(0);
  const [x, filter] = [
    key.child("x").normal([2, 6, 6, 4]),
    key.child("w").normal([3, 3, 4, 8], 0.2),
  ];
  using compiled = compile(gradient);
  const expected = eager(gradient, x, filter).data;
  return Math.max(
    ...Array.from((await compiled(x, filter)).data, (v, i) => Math.abs(v - expected[i])),
  );
}

async function run(): Promise<void> {
  const { runtime, version, threads, block } = await engineInfo();
  const error = await gradientError();
  console.log(
    formatTable([
      ["node", `${process.version} on ${process.platform} ${process.arch}`],
      ["runtime", `${runtime} ${version}`],
      ["threads", threads],
      ["convolutions", block ? `blocked, ${block} channels at a time` : "plain"],
      ["gradient check", `largest error ${error.toExponential(1)}`],
    ]),
  );
  if (!(error < 1e-4)) throw new RunError("The compiled gradient is wrong on this machine.");
}

export function command(): Command {
  return computingCommand("doctor")
    .description("show how priorkit computes here, and check it")
    .action(run);
}
