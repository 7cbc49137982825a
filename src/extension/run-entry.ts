// What the history stores beside each run's report.

import { z } from 'zod';
import { conversationSchema } from '../protocol/conversation';
import { editSchema } from '../protocol/edits';
import { swapSchema } from '../protocol/mechanisms';

/** Where a run came from. */
const lineageSchema = z.object({
  /** The run to compare it with. */
  earlier: z.string().optional(),
  /** For a branch, the run that the model wrote by itself. */
  root: z.string().optional(),
  /** A Uri. */
  promptFile: z.string().optional(),
  /** What it was asked for, and its report does not say. */
  options: z.object({ maxNewTokens: z.number().optional(), thinking: z.boolean().optional() }).optional(),
});

export type Lineage = z.infer<typeof lineageSchema>;

export const runEntrySchema = z.object({
  version: z.literal(1),
  id: z.uuid(),
  title: z.string(),
  summary: z.string(),
  createdAt: z.string(),
  lineage: lineageSchema.optional(),
  answer: z.object({ text: z.string(), risk: z.number().nullable() }).optional(),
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
