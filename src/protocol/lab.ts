// Training small language models with different attention: what is asked, and what comes back.

import { z } from 'zod';
import { headMapSchema } from './report';
import { differenceSchema } from './spread';

const labSettingsSchema = z.object({
  layers: z.number(),
  width: z.number(),
  heads: z.number(),
  length: z.number().describe('Tokens in a training text'),
  batch: z.number().describe('Texts in a step'),
  steps: z.number(),
  seeds: z.number(),
});
export type LabSettings = z.infer<typeof labSettingsSchema>;

export const LAB_DEFAULTS: LabSettings = {
  layers: 2,
  width: 64,
  heads: 4,
  length: 64,
  batch: 16,
  steps: 1500,
  seeds: 3,
};

export interface LabRequest extends Partial<LabSettings> {
  /** Gets the models, the results, and what is needed to resume. */
  folder: string;
  /** A text file. Absent means the generated recall task. */
  text?: string;
  encoding?: string;
  /** Absent means one mechanism of each kind. */
  attention?: string[];
  /** The learning rates to try. Absent means a search on a text, and each mechanism's known rate on the recall task. */
  rates?: number[];
  /** Search on the recall task too. */
  search?: boolean;
  /** Train bidirectional models to fill in hidden tokens. They are measured by their loss alone, and not saved. */
  masked?: boolean;
}

export const LAB_MEASURES = {
  loss: {
    label: 'Validation loss',
    explanation: 'Nats a token on texts that neither training nor tuning saw. Lower is better.',
  },
  sinkRate: { label: 'Sink rate', explanation: 'The share of heads that put over 0.3 of their attention on token 0.' },
  strongestSink: { label: 'Strongest sink', explanation: 'The highest mean attention on token 0 of any head.' },
  kurtosis: { label: 'Kurtosis', explanation: 'Of the residual stream. A Gaussian scores 3; outliers raise it.' },
  sparsity: { label: 'Sparsity', explanation: 'The share of weights whose magnitude is at most 0.00001.' },
  rowMass: { label: 'Row sum', explanation: 'What a row of weights adds up to, on average. Softmax gives 1.' },
  deadHeads: {
    label: 'Dead heads',
    explanation: 'The share of heads whose output is zero for at least 95% of tokens.',
  },
  diversity: {
    label: 'Head diversity',
    explanation: "Jensen-Shannon divergence among a layer's heads. 0 means all alike.",
  },
  damage4: {
    label: 'Damage at 4 bits',
    explanation: "How much the loss rises when the blocks' weights are rounded to 4 bits.",
  },
  damage3: {
    label: 'Damage at 3 bits',
    explanation: "How much the loss rises when the blocks' weights are rounded to 3 bits.",
  },
  longLoss: {
    label: 'Loss at 4× length',
    explanation: 'On texts four times as long as those of training. Lower is better.',
  },
  recall1: { label: 'Recall', explanation: 'The share of facts, stated once, that the model repeats when asked.' },
  recall2: { label: 'Recall at 2× length', explanation: 'The same on texts twice as long as those of training.' },
  recall4: { label: 'Recall at 4× length', explanation: 'The same on texts four times as long as those of training.' },
  onAnswer: {
    label: 'Attention on the answer',
    explanation: "From the row that answers, as a share of its weights' magnitudes, averaged over heads.",
  },
  onNoise: {
    label: 'Attention on noise',
    explanation: 'The same on everything but the fact, the question and token 0. Signed weights can cancel.',
  },
  onNoiseMagnitude: { label: 'Noise, by magnitude', explanation: 'Attention on noise without letting signs cancel.' },
} as const;
export type LabMeasure = keyof typeof LAB_MEASURES;

export const RECALL_MULTIPLES = [1, 2, 4] as const;
/** From this recall on, a model counts as having learned the task. */
export const LEARNED_RECALL = 0.9;
/** A model that has not learned recall has less need of a sink, so these compare only the seeds that have. */
export const SINK_MEASURES: readonly LabMeasure[] = ['sinkRate', 'strongestSink', 'kurtosis'];

/** Of one value for each seed, those that count for a measure. `recall` is absent on a text. */
export function comparableSeeds<T>(name: LabMeasure, seeds: readonly T[], recall: readonly number[] | undefined): T[] {
  return seeds.filter((_, at) => !recall || !SINK_MEASURES.includes(name) || recall[at]! >= LEARNED_RECALL);
}

const curveSchema = z
  .array(z.tuple([z.number(), z.number()]))
  .describe('Step, and mean training loss since the point before');

/** One training run so far. */
export interface LiveCurve {
  attention: string;
  name: string;
  steps: number;
  points: Curve;
}

export const GALLERY_TOKENS = 128;

const gallerySchema = z.object({
  text: z.string(),
  tokens: z.array(z.string()),
  models: z.array(
    z.object({
      attention: z.string(),
      signed: z.boolean(),
      loss: z.number(),
      sinkRate: z.number(),
      next: z.object({ text: z.string(), probability: z.number() }),
      maps: z.array(headMapSchema),
    }),
  ),
});
export type Gallery = z.infer<typeof gallerySchema>;

/** Inside a lab's folder. */
export function labModelFolder(attention: string): string {
  return attention.replace(/[^\w.-]|\.\./g, '-');
}

export const labSchema = z.object({
  format: z.literal('headlight.lab'),
  version: z.literal(1),
  task: z.string(),
  settings: labSettingsSchema,
  masked: z.boolean().optional().describe('Bidirectional models that fill in hidden tokens; the gallery is then empty'),
  mechanisms: z.array(
    z.object({
      attention: z.string(),
      parameters: z.number(),
      rate: z.number().describe('The learning rate with the lowest loss on the tuning texts'),
      sweep: z.array(z.object({ rate: z.number(), loss: z.number().nullable().describe('Null if the run diverged') })),
      curve: curveSchema,
      measures: z.record(z.string(), z.array(z.number())).describe('One figure for each seed that did not diverge'),
      differences: z
        .record(z.string(), differenceSchema)
        .optional()
        .describe('From the first mechanism, paired over test texts'),
      seed: z.number().optional().describe('Of the model in its folder: the first that learned recall, or else 1'),
    }),
  ),
  gallery: gallerySchema.describe('One model of each on one text'),
  warnings: z.array(z.string()),
});
export type Lab = z.infer<typeof labSchema>;
export type Curve = z.infer<typeof curveSchema>;
