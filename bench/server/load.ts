import { fork } from 'node:child_process';
import { median } from '../support/report.ts';

const ROUNDS = 5;

/** The load generator, which is a process of its own. */
export class Load {
  child = fork(new URL('./load-process.ts', import.meta.url));

  constructor(fleet) {
    this.child.send({ fleet });
  }

  run(plan) {
    return new Promise((resolve, reject) => {
      const failed = () => reject(new Error('The load generator has failed.'));
      this.child.once('exit', failed).once('message', (result) => {
        this.child.off('exit', failed);
        resolve(result);
      });
      this.child.send(plan);
    });
  }

  /** Runs the plans in turn, after a round to warm up, so that a slow spell hits all alike. Gives each one's median round. */
  async compare(...plans) {
    const results = plans.map(() => []);
    for (const plan of plans) await this.run({ ...plan, seconds: 1 });
    for (let round = 0; round < ROUNDS; round++)
      for (const [index, plan] of plans.entries()) results[index].push(await this.run({ seconds: 3, ...plan }));
    return results.map((rounds) => rounds.find(({ rate }) => rate === median(rounds.map((each) => each.rate))));
  }

  /** Keeps a plan going for as long as the work takes. */
  async during(plan, work) {
    const running = this.run(plan);
    const result = await work().finally(() => this.child.send({ stop: true }));
    return [result, await running];
  }

  stop() {
    this.child.kill();
  }
}
