import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const fixture = (path = '') => fileURLToPath(new URL(`../fixtures/u-boot/${path}`, import.meta.url));
export const read = (path) => readFileSync(fixture(path));
export const capsule = (name) => ({ name: `${name}.cap`, bytes: read(`capsules/${name}.cap`) });

export const expected = JSON.parse(read('expected.json').toString());
export const IMAGE_TYPES = expected.board.images.map((image) => image.image_type_guid);
export const TRUSTED = expected.board.trust_list.map((path) => new X509Certificate(read(path)));

const recorded = (name) => ({
  files: [1, 2].map((image) => capsule(`${name}-img${image}-trial`)),
  payloadHashes: [1, 2].map((image) => expected.payloads[`payloads/${name}-img${image}.bin`].sha256),
});

/** Releases made by U-Boot's own mkeficapsule, with firmware versions 10 and 11. */
export const RECORDED = { a: recorded('a'), b: recorded('b') };
