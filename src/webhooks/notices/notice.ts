import { shortened } from '../../formats/text.ts';

/** A message for people, as plain text. Each channel lays it out in its own way. */
export interface Notice {
  title: string;
  parts: { heading: string; text: string }[];
  /** Null without TWINBANK_PUBLIC_URL. */
  link: string | null;
}

/** What a message has to say. Each entry of a list is one line. */
export interface Story {
  title: string;
  why?: string[];
  devices?: string[];
  done?: string[];
  left?: string[];
  /** The console's page about it. */
  page: string;
}

const HEADINGS = { why: 'Why', devices: 'Devices', done: 'What Twinbank did', left: 'Left for a person' };

/** Slack takes 3,000 characters in a block, and Teams 28 KB in a message, at up to three bytes a character. */
const MOST = { title: 200, line: 600, part: 1500 };

/** Devices and users choose some of the words, which must not start a line of their own or turn the text around. */
export const oneLine = (text: string) => text.replace(/[\s\p{Cc}\u202a-\u202e\u2066-\u2069]+/gu, ' ').trim();

export function noticeOf(story: Story, publicUrl: URL | undefined): Notice {
  const parts = (Object.keys(HEADINGS) as (keyof typeof HEADINGS)[]).flatMap((key) => {
    const lines = (story[key] ?? []).map((line) => shortened(oneLine(line), MOST.line)).filter(Boolean);
    return lines.length > 0 ? { heading: HEADINGS[key], text: shortened(lines.join('\n'), MOST.part) } : [];
  });
  const link = publicUrl ? `${publicUrl.origin}${publicUrl.pathname.replace(/\/$/, '')}/#/${story.page}` : null;
  return { title: shortened(oneLine(story.title), MOST.title), parts, link };
}
