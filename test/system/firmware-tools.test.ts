import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { fixture, IMAGE_TYPES, read } from '../support/fixtures.ts';
import { BANNER, bootBin, deviceTree, U_BOOT } from '../support/payloads.ts';
import { scratch, twinbank } from '../support/processes.ts';

// Against Debian's openssl, u-boot-tools, fiptool and xz.

const cwd = scratch();
const tool = (command, input) =>
  execFileSync(command.split(' ')[0], command.split(' ').slice(1), { cwd, input, stdio: 'pipe' });
const ours = (command) => twinbank(command.split(' '), { cwd });
const inspected = async (args) => JSON.parse((await ours(`inspect --json ${args}`)).stdout);
const write = (name, content) => writeFileSync(join(cwd, name), content);
const bytesOf = (name) => readFileSync(join(cwd, name));
const IMAGE = `-g ${IMAGE_TYPES[0]} -i 1 -o 0x8000`;

beforeAll(() => {
  write('firmware.bin', read('payloads/a-img1.bin'));
  const issue = (name, options) =>
    tool(`openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.crt ${options}`);
  issue('root', '-days 30');
  issue('middle', '-CA root.crt -CAkey root.key');
  issue('leaf', '-CA middle.crt -CAkey middle.key -addext basicConstraints=CA:FALSE');
});

test('OpenSSL verifies what is signed here, chain included', async () => {
  expect(
    await ours(`capsule create ${IMAGE} -m 5 -d -p leaf.key -c leaf.crt --chain middle.crt firmware.bin ours.cap`),
  ).toMatchObject({ status: 0 });
  const verify = (count) => {
    write('signed.bin', Buffer.concat([bytesOf('firmware.bin'), Buffer.from([count, 0, 0, 0, 0, 0, 0, 0])]));
    return tool(
      'openssl cms -verify -binary -inform DER -in ours.cap.p7 -content signed.bin -CAfile root.crt -purpose any',
    );
  };
  expect(verify(5)).toEqual(bytesOf('signed.bin'));
  expect(() => verify(6)).toThrow(/verif/i);
  expect(await inspected('ours.cap --trust root.crt')).toMatchObject({ verdict: 'valid' });
});

test("what Debian's mkeficapsule signs verifies here, and its unsigned output is the same", async () => {
  tool(`mkeficapsule ${IMAGE} -m 7 -p middle.key -c middle.crt firmware.bin theirs.cap`);
  expect(await inspected('theirs.cap --trust root.crt')).toMatchObject({
    verdict: 'valid',
    images: [{ auth: { monotonicCount: '7' } }],
  });
  expect(await inspected(`theirs.cap --trust ${fixture('certs/root-ca.crt')}`)).toMatchObject({ verdict: 'reject' });

  const flags = `-g ${IMAGE_TYPES[1]} -i 010 -I 0x1 firmware.bin`;
  tool(`mkeficapsule ${flags} theirs.cap`);
  await ours(`capsule create ${flags} ours.cap`);
  expect(bytesOf('ours.cap')).toEqual(bytesOf('theirs.cap'));
});

test.each(['', '-E ', '-E -p 0x1000 '])('the hashes of a FIT from "mkimage %s" are checked', async (flags) => {
  const hashes = ['crc32', 'md5', 'sha1', 'sha256', 'sha512'].map(
    (algorithm, index) => `hash-${index} { algo = "${algorithm}"; };`,
  );
  const image = `uboot { description = "x"; data = /incbin/("firmware.bin"); type = "firmware"; compression = "none"; ${hashes.join(' ')} };`;
  write('image.its', `/dts-v1/; / { description = "Test"; images { ${image} }; };`);
  tool(`mkimage ${flags}-f image.its image.itb`);
  const { parts } = await inspected('image.itb');
  expect(parts).toMatchObject([{ name: 'uboot', size: 1367, hashes: Array(5).fill({ matches: true }) }]);
});

test("a FIP's table of contents is what fiptool says", async () => {
  write('u-boot.bin', U_BOOT);
  tool('fiptool create --soc-fw firmware.bin --nt-fw u-boot.bin fip.bin');
  const listed = [
    ...tool('fiptool info fip.bin')
      .toString()
      .matchAll(/offset=(\w+), size=(\w+), cmdline="--(.*)"/g),
  ];
  const parts = listed.map(([, offset, size, name]) => ({ name, offset: Number(offset), size: Number(size) }));
  expect(parts).toHaveLength(2);
  expect(await inspected('fip.bin')).toMatchObject({ format: 'fip', parts, uBootVersion: BANNER });
  write('fip.bin', bytesOf('fip.bin').subarray(0, -1));
  expect(await inspected('fip.bin')).toMatchObject({ verdict: 'reject' });
});

test('xz payloads of a boot.bin are unpacked, within bounds', async () => {
  const xz = (bytes) => tool('xz -0 --check=crc32', bytes);
  write('boot.bin', bootBin(xz(deviceTree('apple,j274')), xz(U_BOOT), 'display=wait\n'));
  expect(await inspected('boot.bin')).toMatchObject({
    m1n1: { machines: ['apple,j274'], uBoot: true, variables: ['display=wait'] },
    warnings: [],
  });
  write('boot.bin', bootBin(xz(Buffer.alloc(200 * 2 ** 20))));
  expect((await inspected('boot.bin')).warnings[0]).toContain('unpacks to more than');
  const damaged = xz(U_BOOT);
  damaged[40] ^= 0xff;
  write('boot.bin', bootBin(damaged));
  expect((await inspected('boot.bin')).warnings[0]).toContain('damaged');
});
