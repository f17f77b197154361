// The package is pinned below 1.6, which has types but crashes Node 20 as it loads.
declare module "fs-native-extensions" {
  /** Takes an exclusive lock on the open file, unless another holds one. */
  export function tryLock(descriptor: number): boolean;
}
