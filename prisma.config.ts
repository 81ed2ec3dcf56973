import { defineConfig } from 'prisma/config';

process.env.CHECKPOINT_DISABLE = '1';

export default defineConfig({
  schema: 'prisma/schema.prisma',
  // Only `prisma migrate` connects; generating the client needs no database.
  datasource: { url: process.env.DATABASE_URL ?? 'postgresql://127.0.0.1/twinbank' },
});
