import { Module } from '@nestjs/common';
import { ModelsModule } from '../models/models.module.ts';
import { InventoryController } from './inventory.controller.ts';
import { InventoryService } from './inventory.service.ts';

@Module({ imports: [ModelsModule], controllers: [InventoryController], providers: [InventoryService] })
export class InventoryModule {}
