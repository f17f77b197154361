/** `npm start`: trains on MNIST, then samples and inpaints, through the ordinary commands. */
import * as path from "node:path";
import { freeName } from "../src/formats/files";
import { priorkit } from "./program";
import { runProgram, terminal } from "./terminal";

runProgram(async () => {
  const run = freeName(path.join("checkpoints", "quickstart"));
  const inRun = (name: string): string => path.join(run, name);
  for (const args of [
    ["train", "--config", "configs/mnist-ddpm.yaml", "--out", run, ...process.argv.slice(2)],
    ["sample", "--checkpoint", run, "-n", "64", "--out", inRun("grid.png")],
    [
      "solve",
      "--checkpoint",
      run,
      "--config",
      "configs/solve/inpaint.yaml",
      "--out",
      inRun("inpainting"),
    ],
  ]) {
    terminal.note(`\n$ priorkit ${args.join(" ")}`);
    await priorkit(args);
    if (process.exitCode) return;
  }
});
