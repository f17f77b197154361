import { lookUp } from "./errors";

/** Named parts, each loaded on first use, so that a command pays only for what it runs. */
export class Catalog<T> {
  constructor(
    private readonly what: string,
    private readonly listed: readonly string[],
    private readonly locate: (name: string) => string,
    private readonly load: (file: string) => T,
  ) {}

  get names(): string[] {
    return this.listed.filter((name) => {
      try {
        return Boolean(this.locate(name));
      } catch {
        return false;
      }
    });
  }

  get(name: string): T {
    const entries = this.names.map((known) => ({ name: known }));
    return this.load(this.locate(lookUp(this.what, name, entries).name));
  }

  all(): T[] {
    return this.names.map((name) => this.get(name));
  }
}
