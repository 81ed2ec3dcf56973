import { createPrivateKey, createPublicKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { DEFAULT_SPEC } from '../../src/simulator/board/spec.ts';
import { IMAGE_TYPES } from './fixtures.ts';
import { RELEASES, Scene, trusted } from './stage.ts';
import { WatchedFleet } from './watched-fleet.ts';

/** JSON has neither maps nor bytes. Bytes are stored without the zeros at their end. */
function revive(_, value) {
  if (value?.$map) return new Map(value.$map);
  if (value?.$bytes !== undefined) return Buffer.concat([Buffer.from(value.$bytes, 'base64')], value.length);
  return value;
}

/** Its boards go on from where they were stored, in the same boot. */
class StoredFleet extends WatchedFleet {
  build(number) {
    const { board, agent, failsafe, identity, key } = this.options.boards[number];
    const device = super.build(number);
    const privateKey = createPrivateKey({ key, format: 'jwk' });
    Object.assign(device, agent);
    Object.assign(device.board, board);
    Object.assign(device.failsafe, failsafe);
    Object.assign(device.link, { identity, keys: { privateKey, publicKey: createPublicKey(privateKey) } });
    return device;
  }
}

/** The boards of a data set's `boards.json`, reporting to a server that has restored that set. */
export async function givenStoredFleet(server, path) {
  const { model, boards } = JSON.parse(readFileSync(path, 'utf8'), revive);
  const fleet = new StoredFleet({
    url: server.url,
    boards,
    spec: { ...DEFAULT_SPEC, imageTypes: IMAGE_TYPES, trusted },
    serialPrefix: `${model}-`,
    maxPollSeconds: 0.4,
    clock: () => server.clock.after(0).getTime(),
  });
  await fleet.add(boards.length);
  return new Scene(server, model, fleet, RELEASES);
}
