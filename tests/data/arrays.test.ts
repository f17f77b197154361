import * as fs from "node:fs";
import * as path from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { zipSync } from "fflate";
import { loadSplits } from "../../datasets/load";
import { readFirst } from "../../src/data/dataset";
import { readArray } from "../../src/data/read/array";
import { openFile } from "../../src/data/read/open";
import { UserError } from "../../src/errors";
import { gunzip, npzMember, npzNames } from "../../src/formats/archive";
import { idxHeader } from "../../src/formats/idx";
import { decodeNpy, encodeNpy, encodeNpyHeader } from "../../src/formats/npy";
import { decodeSafetensors, encodeSafetensors } from "../../src/formats/safetensors";
import { decodeArray } from "../../src/formats/stored-array";
import { ndarray, range, sizeOf, tabulate } from "../../src/math/ndarray";
import { sum } from "../../src/math/statistics";
import { scratchFile, SHARED_DATA, testWithSharedData } from "../support/fixtures";

const decodeIdx = (bytes, file) => decodeArray(bytes, idxHeader(bytes, file));

function npy(descr, shape, hex, { version = 1, fortran = "False" } = {}) {
  const header = `{'descr': ${descr}, 'fortran_order': ${fortran}, 'shape': (${shape}), }\n`;
  const length = Buffer.alloc(version === 1 ? 2 : 4);
  length.writeUInt16LE(header.length);
  const start = Buffer.from(`\x93NUMPY${String.fromCharCode(version)}\0`, "latin1");
  return Buffer.concat([start, length, Buffer.from(header), Buffer.from(hex, "hex")]);
}

const counting = (...shape) => tabulate(shape, (i) => i);
const IDX = Buffer.from("00000b02" + "00000002" + "00000001" + "fffe0100", "hex");
const load = (name, content, options = {}) =>
  loadSplits({ path: scratchFile(name, content), ...options });

test.each([
  ["b1", "01", 1],
  ["u1", "fe", 254],
  ["i1", "fe", -2],
  ["u2", "fffe", 65534],
  ["i2", "fffe", -2],
  ["u4", "fffffffe", 2 ** 32 - 2],
  ["i4", "fffffffe", -2],
  ["u8", "0000010000000001", 2 ** 40 + 1],
  ["i8", "fffffffffffffffe", -2],
  ["f2", "c100", -2.5],
  ["f2", "0001", 2 ** -24],
  ["f4", "c0200000", -2.5],
  ["f8", "3fb999999999999a", 0.1],
  ["f16", "000000000000c000a000000000000000", -2.5],
])("reads the type %s in both byte orders and every version", (type, bigEndian, value) => {
  const littleEndian = Buffer.from(bigEndian, "hex").reverse().toString("hex");
  for (const version of [1, 2, 3]) {
    expect(decodeNpy(npy(`'>${type}'`, "1,", bigEndian, { version }), "f").data[0]).toBe(value);
    expect(decodeNpy(npy(`'<${type}'`, "1,", littleEndian, { version }), "f").data[0]).toBe(value);
  }
});

test("reads Fortran order, with complex pairs kept together", () => {
  const fortran = { fortran: "True" };
  expect(decodeNpy(npy("'|u1'", "2, 3", "000301040205", fortran), "f")).toEqual(counting(2, 3));
  const pairs = Buffer.from(Float32Array.of(0, 1, 4, 5, 2, 3, 6, 7).buffer).toString("hex");
  expect(decodeNpy(npy("'<c8'", "2, 2", pairs, fortran), "f")).toEqual(counting(2, 2, 2));
});

test("reads IDX, gzipped or not, whatever its name", async () => {
  for (const bytes of [IDX, gzipSync(IDX)]) {
    expect(await readArray(scratchFile("data", bytes))).toEqual(ndarray([-2, 256], [2, 1]));
  }
});

test.each([
  [npy("'|O'", "1,", "8004"), /pickled/],
  [npy("[('a', '<i4')]", "1,", "00000000"), /named fields/],
  [npy("'<U1'", "1,", "41000000"), /holds text/],
  [npy("'<f4'", "9, 2", "00000000"), /cut short/],
  [npy("'<f8'", "99999999999, 99999999999", "00"), /cut short/],
  [npy("'<f4'", "0, 2", ""), /empty array/],
  [Buffer.concat([encodeNpy(counting(2)), encodeNpy(counting(2))]), /more than one array/],
  [encodeNpy(ndarray([0, 1, 2, NaN], [2, 2])), /NaN at the index \[1, 1\]/],
  [
    zipSync({ "a.npy": encodeNpy(counting(2)), "b.npy": encodeNpy(counting(2)) }),
    /data\.array: a, b/,
  ],
  [zipSync({ "[Content_Types].xml": new Uint8Array(1) }), /Save the sheet as CSV/],
])("refuses the faulty array %#", async (bytes, message) => {
  await expect(load("x.npy", bytes)).rejects.toThrow(message);
});

test("takes bytes for images, moves channels last, and finds labels", async () => {
  const hex = Buffer.from(range(0, 2 * 3 * 64).map((i) => 51 * Math.floor(i / 64))).toString("hex");
  const archive = zipSync({
    "x.npy": npy("'|u1'", "2, 3, 8, 8", hex),
    "y.npy": encodeNpy(ndarray([10, 2])),
  });
  const { train } = await load("set.npz", archive, { channelsFirst: true, labels: "y" });
  expect(train.layout).toEqual({ kind: "image", shape: [8, 8, 3], classes: ["2", "10"] });
  const { values, labels } = train.read([1]);
  expect(values.data.subarray(0, 4)).toBeNear([0.6, 0.8, 1, 0.6]);
  expect([...labels.data]).toEqual([0]);
  const labelFile = scratchFile("y.txt", "cat\nant\n");
  const kept = (await load("set.npz", archive, { array: "x", kind: "array", labelFile })).train;
  expect([kept.read([1]).values.data[0], kept.layout.classes]).toEqual([153, ["ant", "cat"]]);
  await expect(load("x.npy", encodeNpy(counting(9, 8, 8)), { kind: "image" })).rejects.toThrow(
    /from 0 to 575/,
  );
});

test("an array's columns have the parts of a table's", async () => {
  const bytes = encodeNpy(ndarray([1, 2, 0, NaN, 3, 0, 4, 5, 1], [3, 3]));
  const rows = readFirst(
    (await load("x.npy", bytes, { target: 2, labels: 3, missing: "drop" })).train,
  );
  expect([rows.values, rows.context, rows.labels].map(({ data }) => [...data])).toEqual([
    [2, 5],
    [1, 4],
    [0, 1],
  ]);
});

test("a NaN counts only in the columns that are used, and is no class", async () => {
  const bytes = encodeNpy(ndarray([1, NaN, 0, 2, NaN, NaN, 3, NaN, 1], [3, 3]));
  expect((await load("x.npy", bytes, { columns: 1 })).train.count).toBe(3);
  const { train } = await load("x.npy", bytes, { ignore: 2, labels: 3, missing: "drop" });
  expect([[...readFirst(train).values.data], train.layout.classes]).toEqual([
    [1, 3],
    ["0", "1"],
  ]);
});

describe("a file of labels", () => {
  async function classesOf(text) {
    const labelFile = scratchFile("y.csv", text);
    const { train } = await load("x.npy", encodeNpy(counting(3, 2)), { labelFile });
    return Array.from(readFirst(train).labels.data, (i) => train.layout.classes[i]).join("|");
  }

  test.each([
    ['kind\n"a, b"\nc,\n"a, b"\n', "a, b|c|a, b"],
    [",0\n0,7\n1,2\n2,7\n", "7|2|7"],
    ['"","x"\n"1","cat"\n"2","ant"\n"3","cat"\n', "cat|ant|cat"],
    ["1.000e+01\n2.0\n10\n", "10|2|10"],
    ["e\u0301\n\u00e9\n007\n", "\u00e9|\u00e9|007"],
  ])("reads %j", async (text, classes) => expect(await classesOf(text)).toBe(classes));

  test.each([
    ["a.png,cat\nb.png,ant\nc.png,cat\n", /y\.csv has several columns/],
    ["cat\nant\ncat\nant\n", /y\.csv has 4 labels, but the data has 3/],
  ])("refuses %j", (text, message) => expect(classesOf(text)).rejects.toThrow(message));
});

test("a large array is read from disk, and a large table refused unread", () => {
  const header = encodeNpyHeader({ shape: [2 ** 20, 256], data: new Float32Array() });
  const file = scratchFile("large.npy", header);
  fs.truncateSync(file, header.length + 2 ** 30 - 4);
  fs.appendFileSync(file, Float32Array.of(7));
  const { store } = openFile(file);
  expect(store.rows([2 ** 20 - 1, 0]).data.subarray(254, 257)).toBeNear([0, 7, 0]);
  fs.truncateSync(file, 1000);
  expect(() => store.rows([5])).toThrow(/changed or removed/);
  const table = scratchFile("large.csv", "a,b\n");
  fs.truncateSync(table, 2 ** 28);
  expect(() => openFile(table)).toThrow(/100 MB/);
});

describe.each([
  ["npy", encodeNpy(counting(3, 2)), (bytes) => [decodeNpy(bytes, "FILE")]],
  [
    "npy of version 2",
    npy("'>i2'", "2, 2", "0001000200030004", { version: 2, fortran: "True" }),
    (bytes) => [decodeNpy(bytes, "FILE")],
  ],
  [
    "npz",
    Buffer.from(zipSync({ "a.npy": encodeNpy(counting(3, 2)) }, { mtime: "2020-06-01" })),
    (bytes) =>
      npzNames(bytes, "FILE").map((name) => decodeNpy(npzMember(bytes, "FILE", name), "FILE")),
  ],
  ["IDX", IDX, (bytes) => [decodeIdx(bytes, "FILE")]],
  ["gzipped IDX", gzipSync(IDX), (bytes) => [decodeIdx(gunzip(bytes, "FILE"), "FILE")]],
  [
    "safetensors",
    encodeSafetensors(
      new Map([
        ["a", counting(2, 2)],
        ["b", counting(3)],
      ]),
    ),
    (bytes) => [...decodeSafetensors(bytes, "FILE").values()],
  ],
])("a damaged %s file", (format, whole, decode) => {
  /** Whether it was read. If so the arrays are sound and small, and if not the error is a clear one. */
  function survives(bytes) {
    let arrays;
    try {
      arrays = decode(bytes);
    } catch (error) {
      if (error instanceof UserError && error.message.includes("FILE")) return false;
      throw error;
    }
    for (const { shape, data } of arrays) {
      expect(data.length).toBe(sizeOf(shape));
      expect(data.length).toBeLessThanOrEqual(bytes.length);
    }
    if (/npz|gzip/.test(format)) expect(arrays).toEqual(decode(whole));
    return true;
  }

  test("is refused wherever it is cut", () => {
    expect(survives(whole)).toBe(true);
    expect(range(0, whole.length).filter((length) => survives(whole.subarray(0, length)))).toEqual(
      [],
    );
  });

  test("is read or clearly refused, whichever bytes are changed or put in", () => {
    const text = fc.oneof(
      fc.uint8Array({ minLength: 1, maxLength: 4 }),
      fc.constantFrom(
        "9",
        "0,",
        "99999999999",
        "-",
        "\xff\xff\xff\xff",
        "\xff\xff\xff\x7f",
        "\0\0\0\0",
      ),
    );
    const edit = fc.tuple(fc.nat(whole.length - 1), text, fc.boolean());
    const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
      const bytes = edits.reduce((current, [at, content, inserted]) => {
        const patch = Buffer.from(content, "latin1");
        return Buffer.concat([
          current.subarray(0, at),
          patch,
          current.subarray(inserted ? at : at + patch.length),
        ]);
      }, whole);
      survives(bytes);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

testWithSharedData("public NumPy files read to the values that NumPy gives", async () => {
  const folder = path.join(SHARED_DATA, "formats/numpy");
  const { "structured.npy": _, ...files } = JSON.parse(
    fs.readFileSync(path.join(folder, "expected.json"), "utf8"),
  );
  await expect(readArray(path.join(folder, "structured.npy"))).rejects.toThrow(/named fields/);
  for (const [name, entry] of Object.entries(files)) {
    for (const [array, expected] of name.endsWith(".npz")
      ? Object.entries(entry)
      : [[undefined, entry]]) {
      const { shape, data } = await readArray(path.join(folder, name), { array });
      expect(shape).toEqual(expected.dtype.includes("c") ? [...expected.shape, 2] : expected.shape);
      if (expected.sum === undefined) continue;
      const weighted = sum(Array.from(data, (value, i) => i * value));
      expect([sum(data), weighted]).toBeNear([expected.sum, expected.indexWeightedSum], 1e-12);
    }
  }
});
