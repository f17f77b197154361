/** Pictures of arrays. Images are [count, H, W, C] with values in [0, 1]. */
import sharp from "sharp";
import { formatShape, map, type NdArray } from "../math/ndarray";
import { clamp, extent } from "../math/statistics";

export interface GridOptions {
  /** Defaults to a near-square grid. */
  columns?: number;
  /** Screen pixels for each pixel. Defaults to what makes small images easy to see. */
  zoom?: number;
}

const GAP = 2;
const BACKGROUND = 96;

/** Whether examples of this shape can be drawn as images. */
export function isDrawable(shape: readonly number[]): boolean {
  return shape.length === 2 || shape.length === 3;
}

/** Values of any range, brought to [0, 1] so that they can be drawn. */
export function stretched(values: NdArray, [low, high] = extent(values)): NdArray {
  return map(values, (value) => (value - low) / (high - low || 1));
}

/** A PNG of images in a grid. Three or four channels are colour; of other counts, the first shows. */
export async function encodeGrid(images: NdArray, options: GridOptions = {}): Promise<Buffer> {
  const [count, height, width, channels = 1] = images.shape;
  if (!isDrawable(images.shape.slice(1))) {
    throw new RangeError(`Cannot draw an array of shape ${formatShape(images.shape)} as images`);
  }
  const columns = options.columns ?? Math.ceil(Math.sqrt(count));
  const zoom = options.zoom ?? Math.max(1, Math.floor(64 / Math.max(height, width)));
  const [cellWidth, cellHeight] = [width * zoom + GAP, height * zoom + GAP];
  const raw = {
    width: columns * cellWidth + GAP,
    height: Math.ceil(count / columns) * cellHeight + GAP,
    channels: 3 as const,
  };
  const colour = channels === 3 || channels === 4;
  const pixels = Buffer.alloc(raw.width * raw.height * 3, BACKGROUND);
  for (let i = 0; i < count; i++) {
    const [left, top] = [
      GAP + (i % columns) * cellWidth,
      GAP + Math.floor(i / columns) * cellHeight,
    ];
    for (let y = 0; y < height * zoom; y++) {
      for (let x = 0; x < width * zoom; x++) {
        const source =
          ((i * height + Math.floor(y / zoom)) * width + Math.floor(x / zoom)) * channels;
        for (let c = 0; c < 3; c++) {
          const value = clamp(images.data[source + (colour ? c : 0)], 0, 1);
          pixels[((top + y) * raw.width + left + x) * 3 + c] = Math.round(255 * value);
        }
      }
    }
  }
  return sharp(pixels, { raw, limitInputPixels: false }).png().toBuffer();
}

/** At least a label's width at 14 pixels. Only some characters are narrow in every sans-serif font. */
function labelWidth(label: string): number {
  return 9 * label.length + 6 * label.replace(/[a-ln-vx-z\d :.,-]/g, "").length;
}

/** A PNG of labelled rows of images, one below the other. */
export async function encodeRows(rows: Record<string, NdArray>): Promise<Buffer> {
  const margin = 16 + Math.max(...Object.keys(rows).map(labelWidth));
  const strips = await Promise.all(
    Object.values(rows).map((images) => encodeGrid(images, { columns: images.shape[0] })),
  );
  const sizes = await Promise.all(strips.map((strip) => sharp(strip).metadata()));
  const tops = sizes.map((_, i) => sizes.slice(0, i).reduce((sum, { height }) => sum + height, 0));
  const width = margin + Math.max(...sizes.map((size) => size.width));
  const height = tops.at(-1)! + sizes.at(-1)!.height;
  const labels = Object.keys(rows).map(
    (label, i) =>
      `<text x="8" y="${tops[i] + sizes[i].height / 2 + 5}">${escapeMarkup(label)}</text>`,
  );
  const page =
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-size="14" ` +
    `font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>${labels.join("")}</svg>`;
  const layers = strips.map((input, i) => ({ input, left: margin, top: tops[i] }));
  return sharp(Buffer.from(page)).composite(layers).png().toBuffer();
}

/** Text that stays text inside HTML or SVG. */
export function escapeMarkup(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
