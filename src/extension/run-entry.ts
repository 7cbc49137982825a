// What the history stores beside each run's report.

import { z } from 'zod';
import { conversationSchema } from '../protocol/conversation';
import { editSchema } from '../protocol/edits';
import { swapSchema } from '../protocol/mechanisms';

export const runEntrySchema = z.object({
  version: z.literal(1),
  id: z.uuid(),
  title: z.string(),
  summary: z.string(),
  createdAt: z.string(),
  source: z.union([
    z.object({
      kind: z.literal('model'),
      model: z.string(),
      ids: z.array(z.number()),
      backend: z.literal('llama').optional(),
      swap: swapSchema.optional(),
      adapter: z.string().optional(),
      edits: z.array(editSchema).optional(),
      conversation: conversationSchema.optional(),
    }),
    z.object({ kind: z.literal('trace'), path: z.string() }),
  ]),
});

export type RunEntry = z.infer<typeof runEntrySchema>;
