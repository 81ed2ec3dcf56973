import { Injectable } from '@nestjs/common';
import { counted } from '../../formats/text.ts';
import { Database, type Delivery, type Prisma } from '../../platform/database/database.ts';
import { Problem } from '../../platform/http/problem.ts';
import { Settings } from '../../platform/settings.ts';
import type { BlockReach } from '../../protocol/states.ts';
import { ExplanationsService } from '../../rollouts/explanation/explanations.service.ts';
import { deviceStory } from './device-story.ts';
import { gather } from './gather.ts';
import { type Notice, noticeOf, type Story } from './notice.ts';
import { type BlockNews, rolloutStory } from './rollout-story.ts';

type Due = Pick<Delivery, 'id' | 'webhookId' | 'eventId' | 'type'>;
type Event = Prisma.EventGetPayload<object>;

/** Words a delivery for people. It does so at each attempt, so the counts are those of the time of sending. */
@Injectable()
export class NoticesService {
  constructor(
    private readonly db: Database,
    private readonly settings: Settings,
    private readonly explanations: ExplanationsService,
  ) {}

  /** Null if another message tells the same, or if what it was about has been deleted. */
  async noticeFor(delivery: Due): Promise<Notice | null> {
    const story = await this.storyOf(delivery);
    return story && noticeOf(story, this.settings.publicUrl);
  }

  private async storyOf(delivery: Due): Promise<Story | null> {
    if (delivery.type === 'webhook.test') return this.testStory();
    const event = await this.db.event.findUnique({ where: { id: delivery.eventId } });
    if (!event) return null;
    if (event.deviceId) return deviceStory(event.type, await gather(this.db, delivery));
    return event.rolloutId ? this.aboutRollout(event, event.rolloutId) : this.aboutDatabase(event);
  }

  private testStory(): Story {
    return {
      title: 'This is a test message from Twinbank',
      why: ['An admin asked for it, to see that this channel works.'],
      left: [
        this.settings.publicUrl ? 'Nothing.' : 'Set TWINBANK_PUBLIC_URL on the server, so that messages have a link.',
      ],
      page: 'webhooks',
    };
  }

  private async aboutRollout(event: Event, rolloutId: string): Promise<Story | null> {
    try {
      const reader = { tenantId: event.tenantId, name: 'the server', roles: [] };
      return rolloutStory(
        event,
        await this.explanations.explain(reader, rolloutId),
        await this.blockAfter(event, rolloutId),
      );
    } catch (error) {
      if (error instanceof Problem && error.status === 404) return null;
      throw error;
    }
  }

  private async blockAfter({ type, at }: Event, id: string): Promise<BlockNews | undefined> {
    if (type !== 'rollout.reverting' && type !== 'rollout.offers-stopped') return undefined;
    const { modelId, release } = await this.db.rollout.findUniqueOrThrow({ where: { id }, include: { release: true } });
    const { payload } = release;
    const block = await this.db.block.findUnique({ where: { modelId_payload: { modelId, payload } } });
    if (!block) return undefined;
    const siblings = await this.db.rollout.findMany({
      where: { modelId, release: { payload } },
      orderBy: { number: 'asc' },
    });
    const rolloutId = { in: siblings.map((sibling) => sibling.id) };
    const told = await this.db.event.findMany({ where: { rolloutId, deviceId: null, secondary: true, at } });
    const others = siblings.filter((sibling) => told.some((event) => event.rolloutId === sibling.id));
    return {
      takesBack: block.takesBack as BlockReach,
      others: others.map(({ number, groupName, state }) => ({ number, group: groupName, state })),
    };
  }

  private async aboutDatabase({ type, message, tenantId }: Event): Promise<Story> {
    const paused = await this.db.rollout.count({ where: { tenantId, state: 'paused' } });
    const devices = await this.db.device.count({ where: { tenantId, status: 'active' } });
    return {
      title: `Twinbank's database ${type === 'database.failover' ? 'has failed over' : 'was restored from a backup'}`,
      why: [message],
      devices: [`The records of ${counted(devices, 'device')} are in doubt until each reports again.`],
      done: [`It paused every rollout that was under way. Paused now: ${counted(paused, 'rollout')}.`],
      left: ['Do again whatever was lost. Then resume each paused rollout with "twinbank rollout resume".'],
      page: 'rollouts',
    };
  }
}
