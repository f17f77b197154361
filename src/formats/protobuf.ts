import { Writer } from "protobufjs/minimal";

/** A protobuf field's value. A bare number is an integer; a list is a nested message. */
export type FieldValue =
  number | string | Uint8Array | { float: number } | { double: number } | Message;

/** Fields as [number, value]; a repeated field is simply listed again. */
export type Message = (readonly [number, FieldValue])[];

export function repeated(field: number, values: readonly FieldValue[]): Message {
  return values.map((value) => [field, value]);
}

function writeFields(writer: Writer, message: Message): Writer {
  for (const [field, value] of message) {
    const tag = (wireType: number): Writer => writer.uint32((field << 3) | wireType);
    if (typeof value === "number") tag(0).int64(value);
    else if (typeof value === "string") tag(2).string(value);
    else if (Array.isArray(value)) writeFields(tag(2).fork(), value).ldelim();
    else if ("float" in value) tag(5).float(value.float);
    else if ("double" in value) tag(1).double(value.double);
    else tag(2).bytes(value);
  }
  return writer;
}

export function encodeMessage(message: Message): Uint8Array {
  return writeFields(Writer.create(), message).finish();
}
