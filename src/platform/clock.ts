import { Injectable } from '@nestjs/common';

@Injectable()
export class Clock {
  now(): Date {
    return new Date();
  }
}

export const secondsAfter = (time: Date, seconds: number) => new Date(time.getTime() + seconds * 1000);
