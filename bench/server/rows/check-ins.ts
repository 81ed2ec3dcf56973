import { availableParallelism } from 'node:os';
import { peakMemory, resetPeakMemory } from '../../support/memory.ts';
import { pidOf, portOf } from '../installation.ts';
import { atLeast, listed, MEMORY_LIMIT } from '../scorecard.ts';

/** Every device checks in once, which is planned in full. The check-ins after that are idle. */
const firstAndIdle = (stage) =>
  stage.once('check-ins', async () => {
    const fleet = await stage.large();
    const { load, server } = fleet;
    const emptyRoute = await fleet.bare('/empty');
    resetPeakMemory(pidOf(server));
    const first = await load.run(fleet.checkIns({ eachOnce: true }));
    await fleet.settle();
    const [idle, empty] = await withoutWrites(fleet, () => load.compare(fleet.checkIns(), emptyRoute));
    return { first, idle, empty, memory: peakMemory(pidOf(server)) };
  });

async function withoutWrites(fleet, work) {
  const [result, writes] = await fleet.withWrites(work);
  if (writes > 0) throw new Error(`Idle check-ins changed ${writes} devices.`);
  return result;
}

const sharesOf = ({ cpu, seconds }) =>
  `${listed(cpu, (used) => `${Math.round((100 * used) / seconds)}%`)} of a core, on ${availableParallelism()} cores`;

export async function plannedCheckIns(stage, card) {
  const { first, empty } = await firstAndIdle(stage);
  card.rates('Check-ins planned in full : empty route', first, empty, atLeast(0.65));
}

export async function idleCheckIns(stage, card) {
  const { idle, empty, memory } = await firstAndIdle(stage);
  card.rates('Idle check-ins : empty route', idle, empty, atLeast(0.8));
  card.note(`work: ${sharesOf(idle)}`, `baseline: ${sharesOf(empty)}`);
  card.amount('Peak memory during check-ins', memory, 'MiB', MEMORY_LIMIT);
}

/** The second process warms up by hearing each of its devices once, so it gets only a tenth of them. */
export async function twoProcesses(stage, card) {
  await firstAndIdle(stage);
  const fleet = await stage.large();
  const { load, server, devices, postgres } = fleet;
  const [replica, tenth] = [await fleet.replica(), Math.round(devices / 10)];
  const targets = [
    { port: portOf(replica), from: 0, to: tenth },
    { port: portOf(server), from: tenth, to: devices },
  ];
  await load.run(fleet.checkIns({ targets: targets.slice(0, 1), eachOnce: true }));
  const pids = { server: pidOf(server), replica: pidOf(replica), PostgreSQL: postgres.pid };
  const [two, one] = await withoutWrites(fleet, () =>
    load.compare(fleet.checkIns({ targets, pids }), fleet.checkIns()),
  );
  card.rates('Idle check-ins on two API processes : on one', two, one);
  card.note(`work: ${sharesOf(two)}`, `baseline: ${sharesOf(one)}`);
}

export async function changingCheckIns(stage, card) {
  const fleet = await stage.large();
  const plans = [fleet.checkIns({ rebootingShare: 1 }), await fleet.bare('/update')];
  const [[changing, update], writes] = await fleet.withWrites(() => fleet.load.compare(...plans));
  // The median round and the two that were faster have each made at least this many.
  if (writes < changing.count * 2) throw new Error('The check-ins changed too little.');
  card.rates('Check-ins that change state : one durable update', changing, update, atLeast(1));
  await fleet.settle();
}
