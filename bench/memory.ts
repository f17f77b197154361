/** The default MNIST run's memory and tensor count, over 2,000 steps. */
import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";
import * as tf from "@tensorflow/tfjs-core";
import { formatTable, terminal } from "../cli/terminal";
import { type Reporter, train } from "../index";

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
  const out = fs.mkdtempSync(path.join(os.tmpdir(), "priorkit-"));
  await train("configs/mnist-ddpm.yaml", { out, set: ["train.steps=2250"], reporter });
  fs.rmSync(out, { recursive: true });
  console.log(formatTable(rows));
}
