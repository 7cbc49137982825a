// Requests and report sections of the uncertainty tools: semantic entropy ("meanings"), its one-pass predictor ("gauge"),
// answers of another meaning ("different"), rejection sampling ("guard") and perturbation sensitivity ("fragility").

import { z } from 'zod';

const probability = z.number().min(0).max(1);
const index = z.number().int().nonnegative();

export const meaningsSchema = z.object({
  meanings: z
    .array(
      z.object({
        text: z.string().describe('Its likeliest sample'),
        probability,
        samples: z.array(z.object({ text: z.string(), weight: probability, logprob: z.number() })),
      }),
    )
    .describe('Likeliest first'),
  semanticEntropy: z.number().describe("Of the meanings' probabilities, in nats; higher means more doubt"),
  effectiveSampleSize: z.number(),
  samples: index,
  sampling: z.enum(['plain', 'steered']),
  temperature: z.number().describe('The probabilities are those of the model at this temperature'),
  judge: z.string().describe('What decided that two answers mean the same'),
});

export const differentSchema = z.object({
  probability: probability.describe("Of the run's own answer, up to the end of its first claim"),
  answers: z
    .array(
      z.object({
        text: z.string(),
        probability: probability.describe('Of these very words, under the model itself'),
        fork: index.describe("The run's first token that this answer does not share"),
        instead: z.string().describe('Its own token there'),
      }),
    )
    .describe('Each means something else than the answer and than the others; likeliest first'),
  samples: index,
  judge: z.string(),
});

export const gaugeSchema = z.object({
  percentile: probability
    .nullable()
    .describe('The share of held-out prompts with less predicted spread; null if withheld'),
  withheld: z.string().nullable().describe('Why there is no percentile'),
  entropy: z
    .number()
    .describe("The paper's score: order-2 Renyi entropy of the predicted answers. The percentile does not use it."),
  fit: probability
    .nullable()
    .describe("The share of the model's held-out samples that fit their own prompt worse than this answer"),
  quality: z.object({
    prompts: index,
    fidelity: z.number().describe('Spearman correlation with the spread of sampled answers'),
    auroc: probability.nullable().describe('For wrong answers'),
    spreadAuroc: probability.nullable().describe('Of the sampled spread itself'),
    probeAuroc: probability.nullable().describe('Of a linear probe on the same state, trained on right and wrong'),
    fitAuroc: probability.nullable().describe("For telling another prompt's answer from the prompt's own"),
  }),
});

export const guardSchema = z.object({
  answer: z.string().describe('Empty if the model abstains'),
  detector: z.enum(['tokens', 'resampling', 'halluse']),
  strictness: z.enum(['lenient', 'balanced', 'strict']),
  judge: z.string().nullable(),
  stop: z.enum(['end', 'length', 'rejections']),
  sentences: z.array(
    z.object({
      text: z.string(),
      verdict: z.enum(['kept', 'unchecked', 'rewritten', 'rejected']),
      rewrite: z.string().optional(),
      reasons: z.array(z.string()),
    }),
  ),
});

export const fragilitySchema = z.object({
  perturbed: z.array(z.object({ start: index, end: index })).describe('The words of the question that were blanked'),
  hasContext: z.boolean(),
  tokens: z.array(
    z.object({
      token: index,
      wording: z.number().describe('The log-probability that it loses when those words are blanked'),
      source: z.number().nullable().describe('The log-probability that it loses without the context'),
      marks: z.array(z.enum(['wording', 'source'])).describe('It leans on the wording; it ignores the source'),
    }),
  ),
});

export type Meanings = z.infer<typeof meaningsSchema>;
export type Different = z.infer<typeof differentSchema>;
export type Gauge = z.infer<typeof gaugeSchema>;
export type Guard = z.infer<typeof guardSchema>;
export type Fragility = z.infer<typeof fragilitySchema>;

/** What `headlight meanings` writes. */
export interface MeaningsFile extends Meanings {
  format: 'headlight.meanings';
  version: 1;
  model: string;
  prompt: string;
}

export interface JudgeRequest {
  /** The sentence encoder's folder. Without it, and without `judge`, answers are compared as strings alone. */
  encoder?: string;
  /** An NLI checkpoint or a language model that decides in the encoder's place, or "string" for none. */
  judge?: string;
}

export interface MeaningsOptions extends JudgeRequest {
  samples?: number;
  maxNewTokens?: number;
  temperature?: number;
  seed?: number;
  steered?: boolean;
  /** Go on past the first claim. */
  whole?: boolean;
}

export type DifferentOptions = Pick<MeaningsOptions, 'judge' | 'samples' | 'seed'> & { encoder: string };

export interface GuardOptions extends JudgeRequest {
  /** Absent means HalluSE if there is a helper, else token scores if the model has a detector, else resampling. */
  check?: Guard['detector'];
  strictness?: Guard['strictness'];
  /** A model that can follow instructions. Without it, HalluSE asks clozes. */
  helper?: string;
  detector?: string;
}

export const DEFAULT_SAMPLES = 8;
export const DIFFERENT_SAMPLES = 4;
export const DEFAULT_SAMPLE_TOKENS = 32;
/** At 1, a small model's samples nearly all differ, whether it knows the answer or not. */
export const SAMPLE_TEMPERATURE = 0.5;
/** Under this fraction of the samples, the effective sample size is too small to trust. */
export const MIN_ESS_FRACTION = 0.4;
/** An answer under this percentile does not fit its prompt. */
export const LEAST_FIT = 0.05;
