// Holds every field in protos/ against the code that Fabric generates from its own schemas.
import { readdirSync } from 'node:fs';
import * as official from '@hyperledger/fabric-protos';
import protobuf from 'protobufjs';
import { describe, expect, test } from 'vitest';

const folder = new URL('../../protos/', import.meta.url).pathname;
const NOT_FABRICS = [
  'rpc.proto',
  'raft.proto',
  'bft.proto',
  'kafka.proto',
  'idemix.proto',
  'explanation.proto',
  'fabric_storage.proto',
  'snapshot_record.proto',
  'lscc_record.proto',
];
const files = readdirSync(folder).filter((name) => !NOT_FABRICS.includes(name));
const root = new protobuf.Root().loadSync(
  files.map((name) => folder + name),
  { keepCase: true },
);
root.resolveAll();
const generated = await Promise.all(
  files.map((name) => import(`../../src/wire/pb/${name.replace('.proto', '')}.ts`)),
);
const codecs = new Map(
  generated.flatMap((module) => Object.values(module)).map((it) => [it.typeName, it]),
);

const everything = (namespace) =>
  (namespace.nestedArray ?? []).flatMap((it) => [it, ...everything(it)]);
const ofKind = (kind) =>
  everything(root)
    .filter((it) => it instanceof kind)
    .map((it) => [it.fullName.slice(1), it]);

// Importing the official package registers its classes under their full names.
const theirs = (name) => name.split('.').reduce((scope, part) => scope?.[part], globalThis.proto);

const DELIBERATELY_OPAQUE = [
  'protos.ChaincodeData.policy',
  'protos.ChaincodeData.instantiation_policy',
];

const SAMPLES = {
  bool: [true, true],
  int32: [-7, -7],
  uint32: [2 ** 32 - 1, 2 ** 32 - 1],
  int64: [-(2n ** 40n), -(2 ** 40)],
  uint64: [2n ** 52n, 2 ** 52],
  string: ['é', 'é'],
  bytes: [Buffer.of(0xff, 0), new Uint8Array([0xff, 0])],
};

/** The same value for our codec and for theirs. */
function sampleOf(type) {
  if (typeof type === 'string') return SAMPLES[type];
  if (type.enum) return [1, 1];
  return [{}, new (theirs(type.message.typeName))()];
}

function accessor({ name, repeated, mapKey }) {
  const words = name.toLowerCase().split('_');
  const suffix = mapKey ? 'Map' : repeated ? 'List' : '';
  const base = words.map((word) => word[0].toUpperCase() + word.slice(1)).join('') + suffix;
  return base === 'Extension' ? 'Extension$' : base;
}

function setOnBoth(field, message) {
  const [ours, other] = sampleOf(field.type);
  if (field.mapKey) {
    const [ourKey, otherKey] = SAMPLES[field.mapKey];
    message[`get${accessor(field)}`]().set(otherKey, other);
    return new Map([[ourKey, ours]]);
  }
  message[`set${accessor(field)}`](field.repeated ? [other, other] : other);
  return field.repeated ? [ours, ours] : ours;
}

describe('the schemas agree with @hyperledger/fabric-protos', () => {
  test.each(ofKind(protobuf.Type))('%s', (name) => {
    const codec = codecs.get(name);
    const Official = theirs(name);
    expect(codec.fields().length).toBe(Object.keys(new Official().toObject()).length);
    for (const field of codec.fields()) {
      if (DELIBERATELY_OPAQUE.includes(`${name}.${field.name}`)) continue;
      const message = new Official();
      const value = { [field.property]: setOnBoth(field, message) };
      const bytes = Buffer.from(message.serializeBinary());
      expect(codec.encode(value), field.name).toEqual(bytes);
      expect(codec.encode(codec.decode(bytes)), field.name).toEqual(bytes);
      expect(codec.decode(bytes).unknownFields, field.name).toBeUndefined();
    }
  });

  test.each(ofKind(protobuf.Enum))('%s', (name, type) => {
    expect({ ...type.values }).toEqual(theirs(name));
  });

  test.each(ofKind(protobuf.Service))('%s', (name, service) => {
    const scope = { ...official, protos: official.peer };
    const methods = Object.values(scope[service.parent.name][`${service.name}Service`]);
    expect(
      methods
        .map((it) => [
          it.path,
          it.requestType,
          it.requestStream,
          it.responseType,
          it.responseStream,
        ])
        .sort(),
    ).toEqual(
      service.methodsArray
        .map((it) => [
          `/${name}/${it.name}`,
          theirs(it.resolvedRequestType.fullName.slice(1)),
          it.requestStream === true,
          theirs(it.resolvedResponseType.fullName.slice(1)),
          it.responseStream === true,
        ])
        .sort(),
    );
  });
});
