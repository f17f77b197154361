import { homedir } from "node:os";
import * as path from "node:path";
import { z } from "zod";
import { datasetKeys } from "../../datasets/load";
import { readSettings, validate, withOverrides } from "../../src/config";
import { scratchFile } from "../support/fixtures";

const schema = z.strictObject({ data: z.strictObject(datasetKeys) });
const read = (content, set = []) =>
  validate(schema, withOverrides(readSettings(scratchFile("c.yaml", content)), set)).data;

test.each([
  Buffer.from("\ufeffdata:\r\n  target: Größe\r\n", "utf16le"),
  Buffer.from("data: { target: Größe }", "latin1"),
  "```yaml\ndata:\n\u00a0\u00a0target:\u00a0Größe\n```\n",
  '// mine\n{"data": {"target": "Größe"}}',
])("reads the config %#", (content) => {
  expect(read(content)).toEqual({ target: "Größe" });
});

test("paths are relative to the file, to the working folder when typed, or to the home folder", () => {
  expect(read("data: {path: x.csv}").path).toBe(
    path.join(path.dirname(scratchFile("y", "")), "x.csv"),
  );
  expect(read("data: {}", ["data.path=x.csv"]).path).toBe(path.resolve("x.csv"));
  expect(read("data: {path: ~/x.csv}").path).toBe(path.join(homedir(), "x.csv"));
});

test.each([
  ["data: {colums: a}", /data\.colums: unknown key\. Did you mean "columns"/],
  ["data:\n  limit: 1,000", /data\.limit: .*Write it as in 12000/],
  ["data: {size: 32x32}", /data\.size: give a side/],
  ["data: {encoding: ansi}", /data\.encoding: give the name/],
])("explains %j", (content, message) => {
  expect(() => read(content)).toThrow(message);
});
