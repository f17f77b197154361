import * as fs from "node:fs";
import { arrayDataset, Key, ndarray, sample, train } from "../../index";
import { encodeNpy, readNpy } from "../../src/formats/npy";
import { range, tabulate } from "../../src/math/ndarray";
import { atResolution, variations } from "../../src/priors/function-space/resolution";
import { runCli, scratchFile, scratchPath, toyImages, toyTable } from "../support/fixtures";

const SMALL = { pointWidth: 16, kernel: 3, widths: [16], attention: [] };
const QUIET = { sampleEvery: 0, validateEvery: 0, batchSize: 16, learningRate: 0.01, average: 0 };

/** Images that are bright in their top half or, if the side is 1, in their bottom half. */
function halves(sides, size = 8) {
  const lower = (i) => +(i % size ** 2 >= size ** 2 / 2);
  const value = (i) => (lower(i) === sides[Math.floor(i / size ** 2)] ? 0.9 : 0.1);
  return tabulate([sides.length, size, size, 1], value);
}

function sidesOf({ shape: [count], data }) {
  const size = data.length / count;
  const total = (from) => data.subarray(from, from + size / 2).reduce((a, b) => a + b);
  return range(0, count).map((i) => +(total((i + 0.5) * size) > total(i * size)));
}

const SIDES = range(0, 32).map((i) => i % 2);
const WANTED = [0, 1, 1, 0, 1, 0, 0, 1];
const embeddingsOf = (sides) =>
  encodeNpy(
    ndarray(
      sides.flatMap((s) => [s, 5 - 3 * s]),
      [sides.length, 2],
    ),
  );

test("an embedding steers the samples, at a resolution that the command is given", async () => {
  const data = {
    path: scratchFile("images.npy", encodeNpy(halves(SIDES))),
    embeddings: scratchFile("embeddings.npy", embeddingsOf(SIDES)),
  };
  const config = { trainer: "function-space", data, model: SMALL, train: { ...QUIET, steps: 100 } };
  const { prior, directory } = await train(config, { out: scratchPath() });
  prior[Symbol.dispose]();
  const [out, wanted] = [scratchPath("x.npy"), scratchFile("wanted.npy", embeddingsOf(WANTED))];
  const flags = ["--embedding", wanted, "--resolution", "16x12", "--steps", "12", "--out", out];
  expect((await runCli("sample", "--checkpoint", directory, ...flags)).code).toBe(0);
  expect(readNpy(out).shape).toEqual([8, 16, 12, 1]);
  expect(sidesOf(readNpy(out))).toEqual(WANTED);

  fs.writeFileSync(data.embeddings, embeddingsOf(WANTED));
  await expect(train(config, { out: scratchPath() })).rejects.toThrow(
    /8 rows, but the data has 32/,
  );
});

test("the autoencoder draws small images again at a larger size", async () => {
  const config = {
    trainer: "function-space",
    model: { ...SMALL, latent: 4 },
    train: { ...QUIET, steps: 100 },
  };
  const dataset = arrayDataset({ values: halves(SIDES) }, { kind: "image" });
  using prior = (await train(config, { dataset, out: scratchPath() })).prior;
  const options = { steps: 12 };
  const larger = await variations(atResolution(prior, 16), halves(WANTED, 4), {
    count: 2,
    options,
  });
  expect(larger.shape).toEqual([16, 16, 16, 1]);
  expect(sidesOf(larger)).toEqual(WANTED.flatMap((side) => [side, side]));
  expect(new Set(sidesOf(await sample(prior, { count: 16, options }))).size).toBe(2);

  await expect(variations(prior, Key.fromSeed(0).uniform([1, 8, 8, 3]))).rejects.toThrow(
    /height, width, 1/,
  );
  expect(() => atResolution(prior, 1)).toThrow(/from 2 to 4096/);
  expect(() => atResolution({ spec: prior.spec }, 16)).toThrow(/trainer: function-space/);
});

test.each([
  [{}, toyTable(), /needs images or fields on a grid/],
  [{ pixels: 65 }, toyImages(), /model.pixels is 65, but an image has 64/],
  [{ pixels: 8, subsample: 2 }, toyImages(), /not both/],
  [{ kernel: 4 }, toyImages(), /odd number/],
])("refuses the model %j on unfit data or values", (model, dataset, message) =>
  expect(
    train({ trainer: "function-space", model }, { dataset, out: scratchPath() }),
  ).rejects.toThrow(message),
);
