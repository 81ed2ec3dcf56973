// What the server is measured against: the same Nest and Fastify, with nothing of Twinbank.
import 'reflect-metadata';
import { Body, Controller, HttpCode, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import pg from 'pg';

const ROWS = 100_000;
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 16 });
await pool.query(`CREATE TABLE baseline AS SELECT id, '' AS boot FROM generate_series(0, ${ROWS}) id;
  ALTER TABLE baseline ADD PRIMARY KEY (id)`);

class Routes {
  empty() {
    return { pollSeconds: 60, order: null };
  }

  async update({ bootId }) {
    const values = [Math.floor(Math.random() * ROWS), bootId];
    await pool.query({ name: 'update', text: 'UPDATE baseline SET boot = $2 WHERE id = $1', values });
    return this.empty();
  }
}

for (const name of ['empty', 'update']) {
  const target = [Routes.prototype, name, Object.getOwnPropertyDescriptor(Routes.prototype, name)];
  Post(name)(...target);
  HttpCode(200)(...target);
  Body()(Routes.prototype, name, 0);
}
Controller()(Routes);
class Baseline {}
Module({ controllers: [Routes] })(Baseline);

const app = await NestFactory.create(Baseline, new FastifyAdapter(), { logger: false });
await app.listen(0, '127.0.0.1');
console.log(`port ${app.getHttpServer().address().port}`);
