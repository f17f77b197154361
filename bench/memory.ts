/** The default MNIST run's memory and tensor count, over 2,000 steps. */
import * as tf from "@tensorflow/tfjs-core";
import { formatTable, terminal } from "../cli/terminal";
import { type Reporter, train } from "../index";
import { withScratch } from "./scratch";

export async function run(): Promise<void> {
  const rows: (string | number)[][] = [["step", "resident MB", "peak MB", "tensors"]];
  const reporter: Reporter = {
    ...terminal,
    start(label, total) {
      const progress = terminal.start(label, total);
      return {
        finish: progress.finish,
        update(step, figures) {
          progress.update(step, figures);
          if (step % 250 !== 0) return;
          const megabytes = [
            process.memoryUsage.rss() / 2 ** 20,
            process.resourceUsage().maxRSS / 2 ** 10,
          ];
          rows.push([step, ...megabytes.map(Math.round), tf.memory().numTensors]);
        },
      };
    },
  };
  const set = ["train.steps=2250"];
  await withScratch((at) => train("configs/mnist-ddpm.yaml", { out: at("run"), set, reporter }));
  console.log(formatTable(rows));
}
