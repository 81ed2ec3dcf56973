import { Injectable } from '@nestjs/common';

/** Counts of this process, as plain numbers: check-ins cannot afford a metrics library's label lookups. */
@Injectable()
export class Meters {
  readonly checkIns = { unchanged: 0, changed: 0, shed: 0 };
  readonly orders = { update: 0, accept: 0, revert: 0, clear: 0 };
  readonly problems: Partial<Record<number, number>> = {};
  checkInsUnderWay = 0;
  checkInSeconds = 0;
}
