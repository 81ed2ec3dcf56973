import { createPostgresBackend, type Job, Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import type { Log } from './log.ts';
import { messageOf, StartupError } from './startup-error.ts';

/** Every job, by name. Each is idempotent, and a sweep makes it again from the database if the queue loses it. */
export interface JobPayloads {
  'advance-rollout': { rolloutId: string };
}

type JobName = keyof JobPayloads;

interface Backend {
  queue: Pick<Queue, 'add' | 'close' | 'waitUntilReady'>;
  worker(process: (job: Job) => Promise<void>): Pick<Worker, 'close'>;
  isUp(): boolean;
  disconnect(): void;
}

const QUEUE = 'twinbank';
const JOB_OPTIONS = { removeOnComplete: true, removeOnFail: true };
const WORKER_OPTIONS = { concurrency: 6 };

/** BullMQ, on Redis where there is one and on PostgreSQL otherwise. */
export class Jobs {
  private readonly handlers = new Map<string, (payload: never) => Promise<void>>();
  private worker?: Pick<Worker, 'close'>;

  private constructor(
    private readonly backend: Backend,
    private readonly log: Log,
  ) {}

  static async connect(databaseUrl: string, redisUrl: string | undefined, log: Log): Promise<Jobs> {
    const onError = log.throttledWarning('The job queue is failing.');
    const backend = redisUrl ? await redisBackend(redisUrl, onError) : postgresBackend(databaseUrl, onError);
    await backend.queue.waitUntilReady();
    return new Jobs(backend, log);
  }

  get isUp(): boolean {
    return this.backend.isUp();
  }

  handle<Name extends JobName>(name: Name, handler: (payload: JobPayloads[Name]) => Promise<void>): void {
    this.handlers.set(name, handler);
  }

  async add<Name extends JobName>(name: Name, payload: JobPayloads[Name]): Promise<void> {
    await this.backend.queue.add(name, payload, JOB_OPTIONS);
  }

  work(): void {
    this.worker = this.backend.worker(async ({ name, data }) => {
      await this.handlers
        .get(name)?.(data as never)
        .catch((error: unknown) => {
          this.log.error(`Job ${name} failed. It will be made again.`, error);
        });
    });
  }

  async close(): Promise<void> {
    // Waiting for running jobs needs the queue, so with the queue away they are abandoned.
    if (!this.isUp) this.backend.disconnect();
    await this.worker?.close(!this.isUp);
    await this.backend.queue.close();
    this.backend.disconnect();
  }
}

function postgresBackend(connectionString: string, onError: (error: unknown) => void): Backend {
  const connection = { connectionString, migrate: true, max: 3 };
  return {
    queue: new Queue(QUEUE, { connection }, createPostgresBackend).on('error', onError),
    worker: (process) =>
      new Worker(QUEUE, process, { ...WORKER_OPTIONS, connection }, createPostgresBackend).on('error', onError),
    isUp: () => true,
    disconnect: () => undefined,
  };
}

async function redisBackend(url: string, onError: (error: unknown) => void): Promise<Backend> {
  // Adding a job must fail at once while Redis is away; a worker must wait for it to come back.
  const producer = new Redis(url, { lazyConnect: true, enableOfflineQueue: false });
  const consumer = new Redis(url, { lazyConnect: true, maxRetriesPerRequest: null }).on('error', onError);
  const disconnect = () => {
    producer.disconnect();
    consumer.disconnect();
  };
  let cause: unknown;
  producer.on('error', (error) => (cause = error));
  await producer.connect().catch((error: unknown) => {
    disconnect();
    throw new StartupError(
      `Cannot connect to Redis at ${new URL(url).host}: ${messageOf(cause ?? error)}. Check REDIS_URL.`,
    );
  });
  return {
    queue: new Queue(QUEUE, { connection: producer }).on('error', onError),
    worker: (process) => new Worker(QUEUE, process, { ...WORKER_OPTIONS, connection: consumer }).on('error', onError),
    isUp: () => producer.status === 'ready',
    disconnect,
  };
}
