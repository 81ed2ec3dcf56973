import { readFileSync, writeFileSync } from 'node:fs';

const mebibytes = (pid, field) =>
  Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

export const residentMemory = (pid) => mebibytes(pid, 'VmRSS');

/** The kernel's own high-water mark, so that no peak falls between two samples. Linux only. */
export const peakMemory = (pid) => mebibytes(pid, 'VmHWM');

export const resetPeakMemory = (pid) => writeFileSync(`/proc/${pid}/clear_refs`, '5');
