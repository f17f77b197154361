/**
 * Variables whose newest value is in a GPU's memory. Every compiled function reads them from there;
 * all other code must first call `fetchVariables`.
 */
import type * as tf from "@tensorflow/tfjs-core";
import type { DeviceData } from "./session";

export const resident = new Map<tf.Variable, DeviceData>();

/** Records a variable's newest value on the device, or, without one, that the host has it. */
export function setResident(variable: tf.Variable, value?: DeviceData): void {
  resident.get(variable)?.dispose();
  if (value) resident.set(variable, value);
  else resident.delete(variable);
}
