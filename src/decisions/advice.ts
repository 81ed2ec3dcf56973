/** What the judge has found that a single device cannot know. The optional fields are absent from older rows. */
export interface Advice {
  /** Symptoms that the controls share, at one site or at all. A device does not go back for those. */
  outages: { symptom: string; site: string | null }[];
  /** Checks for which failing since before the release is no longer an excuse. */
  unexcused: string[];
  /** Every site that has updated devices has a control that is heard. */
  hasControls?: boolean;
  /** Devices lose the network without the release too, so one return without the server shows little. */
  linksDrop?: boolean;
  /** Symptoms that have passed on the release as well, so that a probe's recovery shows nothing. */
  over?: string[];
  /** Too many updated devices are silent, and they may yet come back. */
  silence?: boolean;
  /** Probes have yet to answer. */
  probing: boolean;
}

export const NO_ADVICE: Advice = { outages: [], unexcused: [], probing: false };

/** The watch goes on past its time while probes, silence or an outage of the whole fleet leave the verdict open. */
export const keepsWatchOpen = ({ probing, silence, outages }: Advice) =>
  probing || silence === true || outages.some(({ site }) => site === null);
