export { readArray } from "../src/data/read/array";
