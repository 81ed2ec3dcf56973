import { Controller, Headers, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import parseRange from 'range-parser';
import { Problem } from '../platform/http/problem.ts';
import { type Call, Input, Route } from '../platform/http/route.ts';
import { deviceProtocol as api } from '../protocol/api/device-protocol.ts';
import { DownloadService } from './download.service.ts';

const UNSATISFIABLE = -1;

@Controller()
export class DownloadController {
  constructor(private readonly downloads: DownloadService) {}

  @Route(api.download)
  async download(
    @Input() { device, params }: Call<typeof api.download>,
    @Headers('range') header: string | undefined,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const file = await this.downloads.find(device, params.sha256);
    const ranges = header?.startsWith('bytes=') ? parseRange(file.size, header) : undefined;
    if (ranges === UNSATISFIABLE) {
      void reply.header('content-range', `bytes */${file.size}`);
      throw new Problem(416, 'bad-range', `The file has only ${file.size} bytes.`);
    }
    // A range that is malformed, or one of several, may be ignored (RFC 9110).
    const range = Array.isArray(ranges) && ranges.length === 1 ? ranges[0] : undefined;
    const content = await file.open(range);
    if (range) void reply.status(206).header('content-range', `bytes ${range.start}-${range.end}/${file.size}`);
    if (reply.request.method === 'GET' && (range?.end ?? file.size - 1) === file.size - 1)
      reply.raw.once('finish', () => void file.ended());
    await reply
      .headers({
        'accept-ranges': 'bytes',
        etag: `"${params.sha256}"`,
        'content-length': range ? range.end - range.start + 1 : file.size,
      })
      .type('application/octet-stream')
      .send(content);
  }
}
