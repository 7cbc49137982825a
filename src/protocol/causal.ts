// "Why this token?": the report's sections on attribution, patching, ablation and steering, and what asks for them.

import { z } from 'zod';
import { InputError } from './errors';

const index = z.number().int().nonnegative();
const candidateSchema = z.object({ id: index, text: z.string(), probability: z.number() });
const table = (meaning: string): z.ZodArray<z.ZodArray<z.ZodNumber>> => z.array(z.array(z.number())).describe(meaning);

const contrastSchema = z.object({
  token: index.min(1).describe('The position that is explained; the number of tokens for the one after the text'),
  target: z.string(),
  foil: z.string().describe("The target's rival"),
  targetId: index,
  foilId: index,
  metric: z.number().describe("The target's logit minus the foil's"),
});

export const explanationSchema = contrastSchema.extend({
  targetProbability: z.number(),
  foilProbability: z.number(),
  candidates: z.array(candidateSchema).describe('The likeliest tokens in this place'),
  heads: table('[layer][head] Direct attribution. With mlps, embedding and rest it sums to the metric'),
  mlps: z.array(z.number()).describe('[layer]'),
  embedding: z.number(),
  rest: z.number().describe('Output biases, and whatever edits added'),
  neurons: z.array(z.object({ layer: index, neuron: index, value: z.number() })).describe('The largest by magnitude'),
  reads: z
    .array(z.array(z.array(z.object({ token: index, value: z.number(), weight: z.number() }))))
    .describe(
      "[layer][head] The attended tokens with the largest parts of the head's value, and its attention on them",
    ),
  attended: z.array(z.number()).describe('[token] Direct attribution by attended token, over all heads'),
  relevance: z.array(z.number()).describe('[token] AttnLRP'),
  lens: z
    .array(z.object({ metric: z.number(), probability: z.number(), top: z.array(candidateSchema) }))
    .describe("[layer] The logit lens on the block's output; the probability is the target's"),
  sentences: z
    .array(z.object({ start: index, end: index, metric: z.number(), probability: z.number() }))
    .optional()
    .describe("The metric, and the target's probability, with this part of the text left out"),
});

/** What `headlight explain` writes as JSON. */
export const EXPLANATION_FORMAT = 'headlight.explanation';

export const DIRECTIONS = ['denoising', 'noising'] as const;
export const PATCH_METHODS = ['exact', 'ranked'] as const;
export const PATCH_SITES = ['heads', 'mlps', 'residual'] as const;

const componentsSchema = z.object({ heads: table('[layer][head]'), mlps: z.array(z.number()).describe('[layer]') });

export const patchingSchema = contrastSchema.extend({
  against: z.string().describe('The second prompt'),
  againstIds: z.array(index),
  againstTokens: z.array(z.string()),
  againstMetric: z.number(),
  direction: z.enum(DIRECTIONS),
  normalised: z.boolean().describe('Scores are shares of the gap between the two metrics; if that is near 0, logits'),
  ...componentsSchema.shape,
  residual: table('[layer][position] The residual stream that enters the block'),
  exact: z
    .array(z.object({ site: z.enum(PATCH_SITES), layer: index, index }))
    .optional()
    .describe(
      'Absent if all scores are exact. Otherwise these are, and the rest are estimates by attribution patching',
    ),
  direct: componentsSchema.describe("The first prompt's direct attribution minus the second's"),
});

const spreadSchema = z.object({ mean: z.number(), deviation: z.number().describe('The sample standard deviation') });

export const pairsSchema = z.object({
  file: z.string(),
  pairs: index.min(1),
  direction: z.enum(DIRECTIONS),
  estimated: z.boolean().describe('Whether any score is an estimate by attribution patching'),
  metric: spreadSchema,
  againstMetric: spreadSchema,
  heads: z.array(z.array(spreadSchema)).describe('[layer][head] Patch scores'),
  mlps: z.array(spreadSchema),
  residual: z.array(z.array(spreadSchema)).optional().describe('[layer][position] If all prompts have one length'),
  direct: z.array(z.array(spreadSchema)).describe('[layer][head] The difference in direct attribution'),
  skipped: z.array(z.string()).describe('Why, for each pair that was left out'),
});

export const siteSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('head'), layer: index, head: index }),
  z.object({ kind: z.literal('neuron'), layer: index, neuron: index }),
  z.object({ kind: z.literal('mlp'), layer: index }),
  z.object({ kind: z.literal('layer'), layer: index }),
  z.object({ kind: z.literal('activation'), layer: index, token: index, channel: index }),
  z.object({ kind: z.literal('sink'), layer: index.optional(), head: index.optional() }),
]);

export const ABLATION_METHODS = ['mean', 'resample', 'zero'] as const;

export const ablationSchema = contrastSchema.extend({
  sites: z.array(siteSchema).min(1),
  against: z.string().optional().describe('The prompt that was resampled from'),
  references: index.describe("How many prompts the mean is over; 0 for this text's own positions"),
  rows: z
    .array(
      z.object({
        method: z.enum(ABLATION_METHODS).nullable().describe('Null for the run as it is'),
        metric: z.number(),
        probability: z.number().describe("The target's"),
        loss: z.number().nullable().describe('Mean negative log-probability of the text, in nats; null for one token'),
        changed: index.describe('Positions whose likeliest next token is another'),
        sinkRate: z.number(),
        continuation: z.string().describe('Written greedily from the explained position on'),
      }),
    )
    .min(1),
});

const outcomeSchema = z.object({
  answer: z.string().describe('Greedy'),
  kl: z.number().describe("KL(plain || this) of the answer's first token, in nats"),
});

export const steeringSchema = z.object({
  positive: z.array(z.string()).optional(),
  negative: z.array(z.string()).optional(),
  file: z.string().optional().describe("The control vector's name, if it came from a file"),
  layers: z.array(index).min(1).describe('The blocks to whose output it is added'),
  strength: z.number().describe('What the vector is multiplied by'),
  share: z.number().describe("The added length over the residual stream's median norm, as a mean over those layers"),
  plain: z.string(),
  steered: outcomeSchema,
  random: outcomeSchema.describe('With a random direction of the same length'),
  warnings: z.array(z.string()),
});

export type Contrast = z.infer<typeof contrastSchema>;
export type Explanation = z.infer<typeof explanationSchema>;
export type Patching = z.infer<typeof patchingSchema>;
export type Pairs = z.infer<typeof pairsSchema>;
export type Spread = z.infer<typeof spreadSchema>;
export type Site = z.infer<typeof siteSchema>;
export type Ablation = z.infer<typeof ablationSchema>;
export type Steering = z.infer<typeof steeringSchema>;
export type Direction = (typeof DIRECTIONS)[number];
export type PatchSite = (typeof PATCH_SITES)[number];
export type AblationMethod = (typeof ABLATION_METHODS)[number];

/** A site is written as these numbers with dots between them: 9.6 is layer 9, head 6. */
export const SITE_FIELDS: Record<Site['kind'], string[]> = {
  head: ['layer', 'head'],
  neuron: ['layer', 'neuron'],
  mlp: ['layer'],
  layer: ['layer'],
  activation: ['layer', 'token', 'channel'],
  sink: ['layer', 'head'],
};

/** A sink may be written with fewer numbers, for a whole layer or for every head. */
export function parseSite(kind: Site['kind'], text: string): Site {
  const [fields, numbers] = [SITE_FIELDS[kind], text === '' ? [] : text.split('.')];
  const fits = kind === 'sink' ? numbers.length <= fields.length : numbers.length === fields.length;
  if (!fits || !numbers.every((own) => /^\d+$/.test(own)))
    throw new InputError(`Write it as ${fields.join('.')}, not "${text}".`);
  return { kind, ...Object.fromEntries(numbers.map((own, at) => [fields[at], Number(own)])) } as Site;
}

export function writeSite(site: Site): string {
  return SITE_FIELDS[site.kind]
    .flatMap((field) => (site as Partial<Record<string, number | string>>)[field] ?? [])
    .join('.');
}

/** A token is named by its text, leading space included, or by its id. */
export interface ContrastOptions {
  /** The position to explain. Absent: the answer's first token, or without an answer the token after the text. */
  token?: number;
  /** Absent: the token in that place, or after the text the likeliest. */
  target?: string | number;
  /** Absent: the likeliest other token that is no mere respelling of the target. */
  foil?: string | number;
}

export interface ExplainOptions extends ContrastOptions {
  /** False skips leaving out sentences, which costs up to a forward pass each. */
  sentences?: boolean;
}

export interface PatchSettings {
  direction?: Direction;
  /** Absent: ranked above a billion parameters, or where exact patching would pass `budget`. */
  method?: (typeof PATCH_METHODS)[number];
  /** In multiply-adds. */
  budget?: number;
}

export interface PatchOptions extends ContrastOptions, PatchSettings {
  /** Takes the place of the user's last turn, and must have as many tokens. */
  against: string;
  /** Absent: all. The tables of the others are empty. */
  sites?: PatchSite[];
}

export interface PairsOptions extends PatchSettings {
  /** Rows with `prompt`, `against`, and optionally `target` and `foil`. */
  path: string;
  encoding?: string;
}

export interface AblationOptions extends ContrastOptions {
  sites: Site[];
  /** Absent: mean, resample if there is a second prompt, and zero. */
  methods?: AblationMethod[];
  against?: string;
  /** Prompts to take the mean over. */
  references?: string[];
}

export type VectorSource = { positive: string[]; negative: string[]; layer?: number } | { file: string };

export type SteeringOptions = VectorSource & {
  /** A share of the residual stream's median norm. */
  share?: number;
  /** Or a plain multiplier, as in llama.cpp. */
  strength?: number;
  maxNewTokens?: number;
  /** Write the vector here as a llama.cpp control vector, scaled so that a strength of 1 gives this result. */
  save?: string;
};

/** A control-vector file, and what it is multiplied by. */
export interface Steer {
  file: string;
  strength?: number;
}
