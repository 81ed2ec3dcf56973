import { api } from '../../../src/protocol/api/index.ts';
import { inTurn, spreadOf, timed } from '../../support/timing.ts';
import { atMost } from '../scorecard.ts';

const [WARM_UPS, SAMPLES] = [10, 21];

async function timeCalls(stage, endpoint, request) {
  const fleets = await stage.largeAndSmall();
  const call = ({ server }) => timed(() => server.call(endpoint, request));
  await inTurn(fleets, WARM_UPS, call);
  return (await inTurn(fleets, SAMPLES, call)).map(spreadOf);
}

export async function summary(stage, card) {
  card.times(`The fleet summary, ${stage.bothSizes}`, ...(await timeCalls(stage, api.devices.fleet, {})), atMost(3));
}

export async function listing(stage, card) {
  card.times(`Listing devices, ${stage.bothSizes}`, ...(await timeCalls(stage, api.devices.list, { query: {} })));
}
