import { expect, test } from '@jest/globals';
import { twinbank } from '../support/processes.ts';

test('the demo ends with every board on the good release', async () => {
  const { status, stdout, stderr } = await twinbank(['demo', '--devices', '30', '--exit']);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toMatch(/1\.0 completed.*REVERTING.*2\.0 reverted.*Read from the boards' flash: 30 on 1\.0\./s);
});
