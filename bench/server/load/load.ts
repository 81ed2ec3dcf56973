import { fork } from 'node:child_process';
import { withCpu } from '../../support/cpu.ts';
import { median } from '../../support/report.ts';
import { inTurn } from '../../support/timing.ts';

const ROUNDS = 5;

/** The load generator, which is a process of its own. */
export class Load {
  child = fork(new URL('./process.ts', import.meta.url));

  /** Has it do one of the tasks in process.ts. */
  ask(task, plan) {
    return new Promise((resolve, reject) => {
      const failed = () => reject(new Error('The load generator has ended.'));
      this.child.once('exit', failed).once('message', ({ result, error }) => {
        this.child.off('exit', failed);
        if (error) reject(new Error(`The load generator failed: ${error}`));
        else resolve(result);
      });
      this.child.send({ task, plan }, (error) => error && reject(error));
    });
  }

  /** The result has the CPU time of the generator, and of the processes that the plan names. */
  run(plan, task = 'checkIn') {
    return withCpu({ ...plan.pids, load: this.child.pid }, () => this.ask(task, plan));
  }

  /** Runs the plans in turn, after a round to warm up. Gives each one's median round. */
  async compare(...plans) {
    for (const plan of plans) await this.run({ ...plan, seconds: 1 });
    const results = await inTurn(plans, ROUNDS, (plan) => this.run({ ...plan, seconds: 3 }));
    return results.map(medianRound);
  }

  /** Keeps a plan going for as long as the work takes. */
  async during(plan, work) {
    const [done, load] = await Promise.allSettled([
      work().finally(() => this.child.send({ task: 'stop' })),
      this.ask('checkIn', plan),
    ]);
    for (const { status, reason } of [done, load]) if (status === 'rejected') throw reason;
    return [done.value, load.value];
  }

  stop() {
    this.child.kill();
  }
}

export const medianRound = (rounds) => rounds.find(({ rate }) => rate === median(rounds.map((each) => each.rate)));
