import * as fs from "node:fs";
import * as path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { arrayDataset, buildOperator, loadPrior, resume, sample, solve, train } from "../../index";
import { readFirst } from "../../src/data/dataset";
import { normalize } from "../../src/data/spec";
import { compile } from "../../src/engine";
import { encodeNpy } from "../../src/formats/npy";
import { map, ndarray, tabulate } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";
import { columnMoments, mean, sum } from "../../src/math/statistics";
import { squaredErrors } from "../../src/metrics/reconstruction";
import { reconstruct } from "../../src/priors/nested/priors";
import { readCheckpoint, stepFolders } from "../../src/training/checkpoint";
import { evaluateNested } from "../../trainers/nested/evaluation";
import {
  modelBytes,
  scratchFile,
  scratchPath,
  startCli,
  toyImages,
  toyTable,
} from "../support/fixtures";
import { moments } from "../support/moments";

const key = Key.fromSeed(0);
const quiet = { sampleEvery: 0, validateEvery: 0, checkpointEvery: 10_000 };

function fit(trainer, dataset, model, settings, more = {}) {
  const config = { trainer, model, train: { ...quiet, ...settings }, ...more };
  return train(config, { dataset, out: scratchPath() });
}

/** The correlation of a toy table's first two columns, which is 0.98 in the data. */
function correlation(rows) {
  const { covariance: c } = moments(rows);
  return c[1] / Math.sqrt(c[0] * c[4]);
}

test("a linear autoencoder with nested dropout recovers PCA", async () => {
  // A Hadamard rotation gives every column one variance, so standardising keeps the components.
  const signs = [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]; // prettier-ignore
  const z = map(key.normal([8000, 4]), (value, i) => value * [2, 1, 0.5, 0.25][i % 4]).data;
  const values = tabulate(
    [8000, 4],
    (i) => sum(signs[i % 4].map((sign, j) => sign * z[i - (i % 4) + j])) / 2,
  );
  const model = { autoencoder: { hidden: [], kl: 0 }, law: "uniform", dropWeight: 10 };
  const settings = { steps: 1200, batchSize: 128, learningRate: 0.02, weightDecay: 0 };
  const { prior } = await fit("nested-vae", arrayDataset({ values }), model, settings);
  for (const [i, left] of [1.3125, 0.3125, 0.0625, 0].entries()) {
    const error = 4 * mean(squaredErrors(await reconstruct(prior, values, i + 1), values));
    expect(Math.abs(error - left)).toBeLessThan(0.03 * left + 0.002);
  }
});

describe("a nested VAE of a table", () => {
  const dataset = toyTable(1000);
  const rows = readFirst(dataset);
  const settings = { steps: 600, batchSize: 64, learningRate: 0.01 };
  let vae;
  beforeAll(async () => {
    vae = await fit(
      "nested-vae",
      dataset,
      { autoencoder: { hidden: [32] }, keepExamples: 16 },
      settings,
    );
  });

  test("learns to standardise its codes", async () => {
    const { autoencoder, spec } = vae.prior;
    using draw = compile((x, noise) => autoencoder.standardize(autoencoder.drawRaw(x, noise).raw));
    const codes = await draw(normalize(rows.values, spec.normalization), key.normal([1000, 3]));
    const { mean, deviation } = columnMoments(codes);
    expect([...mean, ...deviation]).toBeNear([0, 0, 0, 1, 1, 1], 0.07);
  });

  test("samples at k from the first k coordinates of the noise", async () => {
    const noise = ndarray([1, 0, 0, 1, 2, -2], [2, 3]);
    const at = async (k) => (await sample(vae.prior, { count: 2, noise, options: { k } })).data;
    const [cut, whole] = [await at(1), await at(3)];
    expect(cut.slice(0, 3)).toEqual(cut.slice(3));
    expect(whole.slice(0, 3)).not.toBeNear(whole.slice(3), 1e-3);
    await expect(at(4)).rejects.toThrow(/k is 4, but this prior has 3/);
  });

  test("is evaluated at growing k", async () => {
    const [{ figures }] = await evaluateNested({ prior: vae.prior, rows });
    // The columns share one factor, and each of two has 0.2 of another.
    expect(figures.rmseAtK1).toBeLessThan(0.16);
    expect(figures.rmseAtK3).toBeLessThan(figures.rmseAtK1);
  });

  test("chooses k from a moved step folder, given only measurements", async () => {
    const moved = scratchPath("moved");
    fs.cpSync(stepFolders(vae.directory)[0].folder, moved, { recursive: true });
    using prior = loadPrior(moved);
    const heldOut = prior.nesting.heldOut();
    const all = normalize(rows.values, prior.spec.normalization).data;
    expect(heldOut.data.filter((value) => all.includes(value))).toHaveLength(16 * 3);
    const operator = await buildOperator({ kind: "mask", values: [1, 0, 0] }, [3], key);
    const problem = {
      operator,
      noise: { kind: "gaussian", std: 0 },
      measurements: ndarray([7, 0, 0], [1, 3]),
    };
    const { mean, charts } = await solve(prior, problem, { options: { starts: 1 } });
    expect(charts["error-by-k"].data.values).toHaveLength(3);
    expect([mean.data[0], mean.data[1] / 1000, mean.data[2] * 100]).toBeNear([7, 1, -1], 0.05);
  });

  test("gives its autoencoder to latent diffusion, which leaves it as it is", async () => {
    const model = { width: 32, depth: 1 };
    const ldm = await fit("nested-ldm", dataset, model, settings, { initFrom: vae.directory });
    expect(ldm.step).toBe(600);
    const autoencoderOf = ({ prior }) => prior.weights.scope("autoencoder").toArrays();
    expect(autoencoderOf(ldm)).toEqual(autoencoderOf(vae));
    for (const k of [1, 3]) {
      const drawn = await sample(ldm.prior, { count: 1000, options: { k, steps: 100 } });
      expect(columnMoments(drawn).deviation[0]).toBeNear(2, 0.1);
      expect(correlation(drawn)).toBeGreaterThan(k === 1 ? 0.995 : 0.95);
    }
  });
});

test("a nested flow has a density that integrates to 1, and its main factor first", async () => {
  const z = key.normal([1000, 2]).data;
  const values = tabulate([1000, 2], (i) => (i % 2 ? z[i - 1] + 0.3 * z[i] : z[i]));
  const model = { coupling: "affine", couplings: 2, width: 8 };
  const settings = { steps: 300, batchSize: 64, learningRate: 0.02 };
  const { prior } = await fit("nested-flow", arrayDataset({ values }), model, settings);
  const grid = tabulate(
    [100 * 100, 2],
    (i) => ((i % 2 ? i >> 1 : Math.floor(i / 200)) % 100) / 10 - 5,
  );
  expect(sum(map(await prior.logProb(grid), Math.exp).data) / 100).toBeNear(1, 0.01);
  expect(await reconstruct(prior, values)).toBeNear(values, 1e-4);
  // PCA leaves 0.022 for each value; keeping the first column alone leaves 0.045.
  expect(mean(squaredErrors(await reconstruct(prior, values, 1), values))).toBeLessThan(0.035);
});

test.each([
  ["nested-vae", { autoencoder: { hidden: [4], widths: [8] } }, /widths does not apply to a dense/],
  ["nested-vae", { autoencoder: { latentSize: 4 }, law: [1, 1] }, /law needs 4 weights/],
  ["nested-flow", { levels: 4 }, /can be halved 3 times/],
  ["nested-ldm", { freezeAutoencoder: true }, /needs initFrom/],
])("%s refuses %j", async (trainer, model, message) => {
  await expect(fit(trainer, toyImages(), model, { steps: 1 })).rejects.toThrow(message);
});

describe("nested-ldm, killed", () => {
  const config = {
    trainer: "nested-ldm",
    data: { path: scratchFile("table.npy", encodeNpy(readFirst(toyTable()).values)) },
    model: { autoencoder: { hidden: [8] }, width: 8, depth: 1 },
    train: { ...quiet, steps: 300, batchSize: 8, checkpointEvery: 20, keepCheckpoints: 50 },
  };
  let whole;
  beforeAll(async () => {
    whole = await train(config, { out: scratchPath() });
  });

  test.each(["autoencoder", "diffusion"])(
    "in the %s stage, resumes to identical weights",
    async (stage) => {
      const [out, step] = [scratchPath(), stage === "autoencoder" ? 20 : 320];
      const file = scratchFile("config.json", JSON.stringify(config));
      const { child, done } = startCli(["train", "--config", file, "--out", out]);
      const awaited = path.join(out, `step-${String(step).padStart(6, "0")}`);
      while (!fs.existsSync(awaited) && child.exitCode === null) await sleep(1);
      child.kill("SIGKILL");
      await done;
      // However far it got before the signal arrived, it resumes from within the stage.
      for (const later of stepFolders(out).filter((saved) => saved.step > step + 200)) {
        fs.rmSync(later.folder, { recursive: true });
      }
      expect(readCheckpoint(out).position.stage).toBe(stage);
      await resume(out);
      expect(modelBytes(out).equals(modelBytes(whole.directory))).toBe(true);
    },
  );
});
