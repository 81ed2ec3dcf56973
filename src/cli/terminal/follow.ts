import { setTimeout as sleep } from 'node:timers/promises';
import { plain } from '../../formats/text.ts';
import { ApiError, type Client, UnreachableError } from '../../protocol/api/client.ts';
import type { EventView } from '../../protocol/api/events.ts';
import { rollouts as api, type RolloutView } from '../../protocol/api/rollouts.ts';
import { isLive } from '../../protocol/states.ts';
import { progressLine } from './rollout-text.ts';

export interface Following {
  /** Where progress is shown. */
  stream: NodeJS.WriteStream;
  signal?: AbortSignal;
  /** Earlier events have been shown already. */
  since?: string;
  until?: (rollout: RolloutView) => boolean;
}

const LOOK_MS = 500;
const LOG_MS = 2000;
const PATIENCE_MS = 120_000;

/** Shows a rollout's decisions as they are made, over a line of counts, until it ends. It outlasts a server restart. */
export async function follow(
  client: Client,
  id: string,
  { stream, signal, since = '', until = ({ state }) => !isLive(state) }: Following,
): Promise<RolloutView> {
  const erase = stream.isTTY ? '\r\x1b[K' : '';
  const shown = { eventId: 0, line: '', lineAt: 0, at: 0 };
  for (;;) {
    try {
      const rollout = await client.call(api.get, { params: { id }, signal });
      const events = (await client.call(api.events, { params: { id }, signal })).items.filter(
        (event) => event.id > shown.eventId && event.at > since,
      );
      for (const event of events.toReversed()) stream.write(`${erase}${plain(eventLine(event))}\n`);
      const line = plain(`          ${progressLine(rollout)}`);
      const done = until(rollout);
      if (stream.isTTY) stream.write(erase + (done ? `${line}\n` : line.slice(0, (stream.columns || 80) - 1)));
      else if (done || (line !== shown.line && Date.now() - shown.lineAt > LOG_MS)) {
        stream.write(`${line}\n`);
        Object.assign(shown, { line, lineAt: Date.now() });
      }
      if (done) return rollout;
      Object.assign(shown, { eventId: events[0]?.id ?? shown.eventId, at: Date.now() });
    } catch (error) {
      const passing = error instanceof UnreachableError || (error instanceof ApiError && error.problem.status >= 500);
      if (!passing || Date.now() - shown.at > PATIENCE_MS) throw error;
    }
    await sleep(LOOK_MS, undefined, { signal });
  }
}

const eventLine = ({ at, type, message }: EventView) =>
  `${new Date(at).toTimeString().slice(0, 8)}  ${type === 'rollout.reverting' ? 'REVERTING. ' : type === 'rollout.paused' ? 'PAUSED. ' : ''}${message}`;
