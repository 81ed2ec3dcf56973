import { deviceProtocol } from './device-protocol.ts';
import { devices } from './devices.ts';
import { enrollmentTokens } from './enrollment.ts';
import { groups } from './groups.ts';
import { models } from './models.ts';
import { releases } from './releases.ts';
import { rollouts } from './rollouts.ts';
import { system } from './system.ts';

export const api = { rollouts, releases, devices, groups, models, enrollmentTokens, deviceProtocol, system };
