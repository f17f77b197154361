/** Models data-parallel scaling from a measured step and the size of its message. */
import { formatTable } from "../cli/terminal";
import { Key } from "../src/math/random";
import { medianMs } from "./timing";
import { unetWorkload } from "./workloads";

const BATCH = 32;
/** Assumed networks: bytes a millisecond, and the milliseconds of one hop. */
const NETWORKS = { "10 Gbit/s": [1.25e6, 0.03], "100 Gbit/s": [1.25e7, 0.002] };

export async function run(): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const widths of [
    [16, 32, 48],
    [32, 64, 128],
  ]) {
    using work = await unetWorkload(widths, { batchSize: BATCH });
    const step = await medianMs(work.step, 10);
    const drawing = await medianMs(async () => Key.fromSeed(0).normal([BATCH, 28, 28, 1]), 50);
    const bytes = 4 * work.prior.weights.size;
    for (const [name, [bandwidth, hop]] of Object.entries(NETWORKS)) {
      // A ring all-reduce makes 2(n − 1) hops with 1/n of the message. Each rank also reads the other
      // ranks' examples and draws their noise, which we take as twice the time of the noise.
      const time = (n: number): number =>
        step + 2 * (n - 1) * (hop + bytes / n / bandwidth + drawing);
      const speedUps = [2, 8, 64].map((n) => ((n * step) / time(n)).toFixed(1));
      rows.push([widths.join("/"), Math.round(step), (bytes / 1e6).toFixed(1), name, ...speedUps]);
    }
  }
  console.log(
    formatTable([["U-Net", "step, ms", "message, MB", "network", "2 ranks", "8", "64"], ...rows]),
  );
}
