import sharp from "sharp";
import { encodeRows } from "../../src/formats/picture";
import { full, map, ndarray, tabulate } from "../../src/math/ndarray";
import { nmse, psnr, ssim } from "../../src/metrics/reconstruction";

test("PSNR and nMSE average over the examples", () => {
  const [estimate, truth] = [
    ndarray([2.1, 2.1, 1.01, 1.01], [2, 2]),
    ndarray([2, 2, 1, 1], [2, 2]),
  ];
  expect(psnr(estimate, truth)).toBeNear(30, 1e-4);
  expect(nmse(estimate, truth) * 1e4).toBeNear((25 + 1) / 2, 1e-4);
  expect(psnr(truth, truth)).toBe(160);
});

test("SSIM of flat images compares their brightness alone", () => {
  expect(ssim(full([1, 5, 20], 0.2), full([1, 5, 20], 0.4))).toBeNear(0.1601 / 0.2001);
});

test("SSIM agrees with a direct sum over Gaussian windows", () => {
  const truth = tabulate([2, 13, 16, 2], (i) => 0.5 + 0.4 * Math.sin(i / 7));
  const estimate = map(truth, (value, i) => 0.8 * value + 0.2 * Math.cos(i * i));
  expect(ssim(truth, truth)).toBeNear(1);
  expect(ssim(estimate, truth)).toBeNear(0.836165);
});

test("a long label ends before the images of its row begin", async () => {
  const png = await encodeRows({ "± reconstruction-guidance-2: MWM": full([1, 64, 64, 1], 1) });
  const { data, info } = await sharp(png).greyscale().raw().toBuffer({ resolveWithObject: true });
  // The image and its frame take the last 68 columns.
  const before = data.filter((_, i) => i % info.width === info.width - 70);
  expect(Math.min(...before)).toBe(255);
  expect(info.width - 68).toBeGreaterThan(250);
});
