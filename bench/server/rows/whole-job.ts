import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../../../test/support/processes.ts';
import { withCpu } from '../../support/cpu.ts';
import { BenchModel, vendor } from '../fleet.ts';
import { portOf } from '../installation.ts';
import { PATIENT_POLICY } from '../population.ts';
import { atMost, describeRate, listed, rounded } from '../scorecard.ts';

const POLICY = { ...PATIENT_POLICY, waves: ['100%'], soakSeconds: 1 };
const MOST_PASSES = 10;
const STANDSTILL_MS = 2000;

/** Has a simulated board of another model take the same files, and notes what it reports in each of its boots. */
async function record(server, files) {
  const model = await BenchModel.make(server, 'pilot');
  const { board } = model;
  const [boots, checkIn] = [new Map(), board.link.checkIn.bind(board.link)];
  board.link.checkIn = async (report) => {
    const answer = await checkIn(report);
    boots.set(report.bootId, { first: report, ...boots.get(report.bootId), last: report, endedBy: answer.order?.kind });
    return answer;
  };
  const { id } = await model.start(await model.release(files), { ...POLICY, watchSeconds: 0 });
  await eventually(async () => {
    await board.step();
    const [{ state }] = await server.query('SELECT state FROM rollouts WHERE id = $1', [id]);
    if (state !== 'completed') throw new Error(`The recorded board's rollout is ${state}.`);
  }, 60);
  return [...boots.values()];
}

async function membersIn(server, { id }, states) {
  const [{ count }] = await server.query(
    `SELECT count(*)::int FROM members
     WHERE rollout_number = (SELECT number FROM rollouts WHERE id = $1) AND state = ANY ($2)`,
    [id, states],
  );
  return count;
}

/** Devices that asked again and again while the worker admits others would thin the job out with cheap requests. */
async function admissionsEnd({ server, devices }, rollout) {
  for (let before = -1; ; await sleep(STANDSTILL_MS)) {
    const admitted = await membersIn(server, rollout, ['offered', 'accepting']);
    if (admitted === devices || admitted === before) return;
    before = admitted;
  }
}

async function rollOut(fleet, release) {
  const { server, model, load, devices } = fleet;
  const began = performance.now();
  const rollout = await model.start(release, POLICY);
  const passes = [];
  while (passes.at(-1)?.left !== 0 && passes.length < MOST_PASSES) {
    await admissionsEnd(fleet, rollout);
    passes.push(await load.ask('replay', { port: portOf(server) }));
  }
  const accepted = await membersIn(server, rollout, ['accepted']);
  if (accepted !== devices) throw new Error(`Only ${accepted} of ${devices} devices have accepted the release.`);
  // The worker has not counted the last changes before it completes the rollout.
  const completed = async () => {
    const [{ state }] = await server.query('SELECT state FROM rollouts WHERE id = $1', [rollout.id]);
    if (state !== 'completed') throw new Error(`The rollout is still ${state}.`);
  };
  await eventually(completed, 120);
  const total = (field) => passes.reduce((sum, pass) => sum + pass[field], 0);
  return { checkIns: total('checkIns'), downloads: total('downloads'), seconds: (performance.now() - began) / 1000 };
}

const secondsOf = ({ cpu }) => cpu.server + cpu.PostgreSQL;

export async function wholeJob(stage, card) {
  const fleet = await stage.alone();
  const { server, model, load } = fleet;
  const { files } = vendor.build('1.0', 11);
  await load.ask('learn', await record(server, files));
  const release = await model.release(files);
  const [empty, update] = await load.compare(await fleet.bare('/empty'), await fleet.bare('/update'));
  const [job, writes] = await fleet.withWrites(() => withCpu(fleet.checkIns().pids, () => rollOut(fleet, release)));
  const requests = job.checkIns + job.downloads;
  const baseline = (requests * secondsOf(empty)) / empty.count + (writes * secondsOf(update)) / update.count;
  const name = `CPU time of the whole job, ${rounded(fleet.devices)} devices : as many empty requests and updates`;
  card.ratio(name, secondsOf(job) / baseline, atMost(2.5));
  card.note(
    `work: ${rounded(job.checkIns)} check-ins, of which ${rounded(writes)} changed state, and ${rounded(job.downloads)} downloads in ${rounded(job.seconds)} s`,
    `CPU: ${listed({ ...job.cpu, baseline }, (seconds) => `${rounded(seconds)} s`)}`,
    `empty route: ${describeRate(empty)}`,
    `durable update: ${describeRate(update)}`,
  );
}
