// Two models on one text, and the passages that an answer leans on.

import { z } from 'zod';

const index = z.number().int().nonnegative();
const probability = z.number().min(0).max(1);
const range = { start: index, end: index };
const perLayerPair = z.array(z.array(z.number()));

const sideSchema = z.object({
  name: z.string(),
  sinkRate: probability,
  kurtosis: z.number().nullable(),
  sinks: z.array(z.number().nullable()).describe('[layer] Mean sink score; null for a layer without attention'),
  peaks: z.array(z.number()).describe('[layer] Largest activation magnitude'),
});

export const comparisonSchema = z.object({
  models: z.tuple([sideSchema, sideSchema]),
  bitsPerByte: z.tuple([z.number(), z.number()]).describe('Over the stretches of text that both models score'),
  meanKl: z.number().nullable().describe('KL(first || second) in nats; it and the next two are null across tokenizers'),
  agreement: probability.nullable().describe('How often the likeliest tokens are the same'),
  meanRegret: z.number().nullable(),
  tokens: z
    .array(
      z.object({
        token: index,
        kl: z.number(),
        regret: z.number().describe('Order regret: 0 if both rank the likely tokens alike, however sure they are'),
        agrees: z.boolean(),
        favourite: z.string().describe("The second model's likeliest token"),
        logprob: z.number().describe('Under the second model'),
      }),
    )
    .describe('Empty across tokenizers'),
  spans: z
    .array(z.object({ ...range, gap: z.number() }))
    .describe("Between boundaries that both tokenizers have: the second's bits per byte less the first's"),
  layers: z
    .object({
      divergence: perLayerPair.describe(
        "[first's layer][second's] Symmetric KL between the neighbour distributions; 0 is alike",
      ),
      cka: perLayerPair.describe('Linear CKA; 1 is alike'),
    })
    .nullable()
    .describe('Null for a text of under four stretches'),
});

export const evidenceSchema = z.object({
  scorer: z.string(),
  passages: z.array(z.object(range)),
  sentences: z.array(
    z.object({
      ...range,
      evidence: z.array(z.object({ passage: index, score: z.number(), share: probability })).describe('Best first'),
    }),
  ),
});

export type Comparison = z.infer<typeof comparisonSchema>;
export type Evidence = z.infer<typeof evidenceSchema>;

/** The second model: another one, the same, or either one quantised. */
export interface CompareOptions {
  against?: string;
  bits?: number;
}

export interface EvidenceOptions {
  encoder: string;
  /** A trained projection head for the encoder's embeddings. */
  map?: string;
  /** A cross-encoder's folder, to rerank the encoder's top passages with. */
  reranker?: string;
  /** Rerank them with the language model. */
  slow?: boolean;
}
