import { counted } from '../../formats/text.ts';
import type { Teardown } from '../../platform/teardown.ts';
import type { Client } from '../../protocol/api/client.ts';
import { api } from '../../protocol/api/index.ts';
import type { RolloutView } from '../../protocol/api/rollouts.ts';
import type { PolicyInput } from '../../protocol/policy.ts';
import { DEFAULT_SPEC } from '../../simulator/board/spec.ts';
import type { Fault } from '../../simulator/faults.ts';
import { Fleet } from '../../simulator/fleet.ts';
import { type BuiltRelease, formOf, Vendor } from '../../simulator/vendor.ts';
import { follow, type Following } from '../terminal/follow.ts';

const MODEL = 'gateway';
const IMAGE_TYPES = ['5f1d6a42-8c0b-4f7e-9a53-2d7c1e9b0a11', 'b7e03c95-41d8-4a26-8f1c-6e5a90d3c722'];
const SITES = ['north', 'south', 'harbour', 'airport'];
const REVISIONS = ['A', 'B', 'B'];
const [GOOD, CUTS_NETWORK, BAD] = ['1.0', '1.1', '2.0'];
const COAST = ['harbour', 'south'];
const LATE_FAULT = { kind: 'fails-late', afterSeconds: 5 } as const;

/** With fewer boards, those of one group are too few to speak for the release. */
const LEAST_FOR_TWO_GROUPS = 20;

const siteOf = (board: number) => SITES[board % SITES.length] ?? '';

interface Audience extends Following {
  tell: (text: string) => void;
}

/** A good release, then two bad ones. It uses the public API alone, as an operator would. */
export class DemoStory {
  private readonly vendor = new Vendor(IMAGE_TYPES, 'Twinbank demo signer');
  private readonly followedUntil = new Map<string, string>();
  private readonly built = new Map<string, BuiltRelease>();

  constructor(
    private readonly client: Client,
    private readonly audience: Audience,
    private readonly teardown: Teardown,
  ) {}

  async run(devices: number): Promise<{ flash: Record<string, number>; good: string }> {
    const { tell } = this.audience;
    tell(`\nEnrolling ${counted(devices, 'simulated board')}.`);
    const fleet = await this.enrol(devices);

    tell(`\nRelease ${GOOD} is good.`);
    await this.upload(GOOD, 10);
    await this.rollOut(GOOD, { soakSeconds: 1 }, 'completed');

    tell(`\nRelease ${CUTS_NETWORK} boots, but loses the network, so that no revert can reach a board.`);
    await this.uploadFaulty(fleet, CUTS_NETWORK, 11, { kind: 'cuts-network' });
    await this.rollOut(CUTS_NETWORK, { soakSeconds: 3, confirmWithinSeconds: 8 }, 'reverted');
    const returned = fleet.devices.filter(({ unaided }) => unaided.length > 0).map(({ options }) => options.serial);
    tell(`${counted(returned.length, 'board')} heard nothing for 8 s, and came home unaided: ${returned.join(', ')}.`);

    await (devices < LEAST_FOR_TWO_GROUPS ? this.failEverywhere(fleet) : this.failOnTheCoast(fleet));
    return { flash: this.flashOf(fleet), good: GOOD };
  }

  private async failOnTheCoast(fleet: Fleet): Promise<void> {
    const { tell } = this.audience;
    tell(`\nRelease ${BAD} goes to the group inland, and is sound there.`);
    await this.uploadFaulty(fleet, BAD, 20, { ...LATE_FAULT, showsOn: (board) => COAST.includes(siteOf(board)) });
    const inland = await this.rollOut(BAD, { soakSeconds: 2 }, 'completed', 'inland');
    tell(`${this.flashOf(fleet)[BAD] ?? 0} boards now have ${BAD} in their flash, and are under watch.`);

    tell(`\nIt then goes to the group coast, where it begins to fail a few seconds after a board has accepted it.`);
    await this.rollOut(BAD, { soakSeconds: 3 }, 'reverted', 'coast');
    tell(`\nThe verdict is the release's, so the group inland goes back too.`);
    await this.follow(inland, 'reverted');
  }

  private async failEverywhere(fleet: Fleet): Promise<void> {
    this.audience.tell(`\nRelease ${BAD} begins to fail a few seconds after a board has accepted it.`);
    await this.uploadFaulty(fleet, BAD, 20, LATE_FAULT);
    await this.rollOut(BAD, { soakSeconds: 3 }, 'reverted');
  }

  private flashOf(fleet: Fleet): Record<string, number> {
    const versionOf = (hashes: string[]) =>
      [...this.built].find(([, release]) => release.payloadHashes.join() === hashes.join())?.[0];
    return fleet.tally((firmware) => versionOf(firmware.map(({ sha256 }) => sha256)) ?? 'factory firmware');
  }

  private async enrol(devices: number): Promise<Fleet> {
    const { client, vendor } = this;
    const { certificate } = vendor.signer;
    await client.call(api.models.create, {
      body: { name: MODEL, banks: 2, imageTypes: IMAGE_TYPES, certificates: [certificate.toString()] },
    });
    for (const [name, op] of [
      ['coast', 'in'],
      ['inland', 'not-in'],
    ] as const)
      await client.call(api.groups.create, { body: { name, filter: [{ key: 'site', op, values: COAST }] } });
    const { token } = await client.call(api.enrollmentTokens.create, { body: { model: MODEL, name: 'demo' } });
    const fleet = new Fleet({
      url: client.url,
      enrollmentToken: token,
      spec: { ...DEFAULT_SPEC, imageTypes: IMAGE_TYPES, trusted: [certificate] },
      serialPrefix: 'GW-',
      attributesOf: (board) => ({
        site: siteOf(board),
        hardwareRevision: REVISIONS[board % REVISIONS.length] ?? '',
      }),
    });
    this.teardown.add(() => fleet.stop());
    for (const device of await fleet.add(devices)) {
      device.health = { checks: { network: true }, metrics: { temperature: 44 + (device.options.number % 17) / 2 } };
    }
    return fleet;
  }

  private async upload(version: string, fwVersion: number): Promise<BuiltRelease> {
    const release = this.vendor.build(version, fwVersion);
    await this.client.call(api.releases.upload, {
      params: { model: MODEL },
      query: { version },
      body: formOf(release.files),
    });
    this.built.set(version, release);
    return release;
  }

  private async uploadFaulty(fleet: Fleet, version: string, fwVersion: number, fault: Omit<Fault, 'isIn'>) {
    const { payloadHashes } = await this.upload(version, fwVersion);
    fleet.faults.push({ ...fault, isIn: ({ sha256 }) => payloadHashes.includes(sha256) });
  }

  /** A small fleet may complete the bad release before its fault shows. The watch then catches it. */
  private async rollOut(
    release: string,
    policy: PolicyInput,
    end: RolloutView['state'],
    group?: string,
  ): Promise<string> {
    const { id } = await this.client.call(api.rollouts.start, { body: { model: MODEL, release, policy, group } });
    await this.follow(id, end);
    return id;
  }

  private async follow(id: string, end: RolloutView['state']): Promise<void> {
    const since = this.followedUntil.get(id);
    await follow(this.client, id, {
      ...this.audience,
      since,
      until: ({ state }) => [end, 'reverted', 'cancelled'].includes(state),
    });
    this.followedUntil.set(id, new Date().toISOString());
  }
}
