import { priorkit } from "../../cli/program";
import { readText } from "../../src/formats/text";
import { Key } from "../../src/math/random";
import { Weights } from "../../src/nn/weights";
import { scratchPath } from "../support/fixtures";

/** Builds something, then fills its weights with noise, since most layers start as the identity. */
export function randomized(build, deviation = 0.3) {
  const weights = new Weights(Key.fromSeed(0));
  const built = build(weights);
  for (const parameter of weights.parameters) {
    parameter.set(
      Key.fromSeed(1).child(parameter.name).normal(parameter.variable.shape, deviation),
    );
  }
  return { weights, built, [Symbol.dispose]: () => weights[Symbol.dispose]() };
}

/** Runs the command line in this process, and returns what it prints. */
export async function command(...args) {
  const log = jest.spyOn(console, "log").mockImplementation(() => {});
  const progress = jest.spyOn(process.stderr, "write").mockImplementation(() => true);
  try {
    await priorkit(args);
    return log.mock.calls.join("\n");
  } finally {
    for (const spy of [log, progress]) spy.mockRestore();
  }
}

/** Runs a command that writes a table of numbers, and reads that table. */
export async function csvCells(...args) {
  const out = scratchPath("out.csv");
  await command(...args, "--out", out);
  const [header, ...rows] = readText(out)
    .trim()
    .split("\n")
    .map((line) => line.split(","));
  return { header, cells: rows.map((row) => row.map(Number)) };
}
