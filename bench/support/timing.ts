import { median } from './report.ts';

/** In milliseconds. */
export async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export const spreadOf = (times) => ({ median: median(times), slowest: Math.max(...times) });

/** Takes a sample of each subject in turn, so that a slow spell hits all alike. Gives the samples of each. */
export async function inTurn(subjects, rounds, sample) {
  const samples = subjects.map(() => []);
  for (let round = 0; round < rounds; round++)
    for (const [index, subject] of subjects.entries()) samples[index].push(await sample(subject, round));
  return samples;
}
