// The report: everything that a view or an export shows. Layers, heads and tokens count from 0; heads are query heads.
// In a table by layer and head, a layer without attention has an empty list.

import { z } from 'zod';
import { ablationSchema, explanationSchema, pairsSchema, patchingSchema, steeringSchema } from './causal';
import { comparisonSchema, evidenceSchema } from './comparison';
import { ROLES } from './conversation';
import { editSchema } from './edits';
import { layerMechanismSchema, swapSchema } from './mechanisms';
import { differentSchema, fragilitySchema, gaugeSchema, guardSchema, meaningsSchema } from './uncertainty';

const index = z.number().int().nonnegative();
const share = z.number().min(0).max(1);
const perHead = <T extends z.ZodType>(value: T, meaning: string): z.ZodArray<z.ZodArray<T>> =>
  z.array(z.array(value)).describe(`[layer][head] ${meaning}`);

export const modelInfoSchema = z.object({
  name: z.string(),
  family: z.string(),
  storage: z.string().describe('The tensor type that holds most of the weights'),
  parameters: index,
  layers: index.min(1),
  heads: index.min(1).describe('The most that any layer has'),
  kvHeads: index.min(1),
  width: index.min(1),
  contextLength: index,
  windows: z.array(index.nullable()).describe('[layer] How many tokens a row sees; null for all of them'),
});

const attendedSchema = z.object({
  firstToken: z.number().describe('The weight on token 0'),
  tokens: z.array(z.object({ index, weight: z.number() })).describe('The heaviest other keys'),
});

/** From the gravest to the mildest. */
export const VERDICTS = [
  'contradicted',
  'unexpected',
  'unsupported',
  'guess',
  'unknown',
  'plausible',
  'backed',
  'sure',
  'no-claim',
] as const;

export type Verdict = (typeof VERDICTS)[number];

const tokenSchema = z.object({
  id: index,
  start: index.describe('UTF-16 offset into text. Tokens tile the text; a split character belongs to its last token'),
  end: index,
  partial: z.literal(true).optional().describe('The token ends inside a character'),
  role: z.enum(['template', 'prompt', 'response']),
  logprob: z.number().nullable().describe('Natural log of the probability of this token; null for the first'),
  risk: share.nullable().describe('Hallucination risk; null where unscored'),
  verdict: z.enum(VERDICTS).optional().describe('Why the word has its risk; absent without a trained detector'),
  instead: z
    .object({ text: z.string(), probability: share.optional() })
    .optional()
    .describe('What the passage has, or the model expects, in the place of a contradicted or unexpected word'),
  scores: z.record(z.string(), share).optional().describe("Each trained detector's probability"),
  heads: z
    .array(z.object({ layer: index, head: index, push: z.number(), looksAt: index.nullable() }))
    .optional()
    .describe("The heads that raise the own-row probe's logit most, and each one's heaviest key besides token 0"),
  entropy: z.number().nullable().describe('Of the distribution that this token was drawn from, in nats'),
  alternatives: z
    .array(z.object({ id: index, text: z.string(), probability: z.number() }))
    .describe('The likeliest tokens in this place'),
  attended: attendedSchema.nullable().describe('The row that predicted this token, averaged over all heads'),
});

const activationSchema = z.object({
  layer: index,
  token: index,
  channel: index,
  value: z.number(),
  ratio: z.number().nullable().describe("Magnitude over the layer's median; null if that is 0"),
});

const selectionSchema = z.object({ token: index.optional(), layer: index.optional(), head: index.optional() });

export const LLAMA_CAVEAT =
  'This ran on llama.cpp, which rounds activations. On a quantised file, a log-probability can differ from the exact one by a few tenths.';

export const VIEWS = [
  'overview',
  'risk',
  'uncertainty',
  'grounding',
  'attention',
  'sinks',
  'activations',
  'spectrum',
  'mechanisms',
  'compare',
] as const;

const findingSchema = z.object({
  title: z.string(),
  text: z.string(),
  view: z.enum(VIEWS).describe('Where the evidence is'),
  selection: selectionSchema,
  general: z.literal(true).optional().describe('It is true of the model on nearly any prompt'),
});

export const headMapSchema = z.object({
  layer: index,
  head: index,
  weights: z
    .base64()
    .describe(
      'The lower triangle, row by row; each byte is 255 * sqrt(weight), or if signed 128 + 127 * the signed root',
    ),
});

export const qualitySchema = z.object({
  dataset: z.string(),
  rows: index,
  answerAuroc: share.nullable(),
  tokenAuroc: share
    .nullable()
    .describe('Null without marked spans: token labels made by rule would flatter a detector'),
});

const riskSchema = z.object({
  name: z.string().describe("The detector or signal behind the tokens' risk"),
  label: z.string(),
  trained: z.boolean(),
  description: z.string(),
  answer: share.nullable().describe('The risk of the answer as a whole'),
  verdict: z.enum(VERDICTS).optional().describe("The whole answer's"),
  english: z.boolean().optional().describe('False if the answer is in another language, where risks say little'),
  answerName: z.string().describe('The detector or signal behind that'),
  scores: z.record(z.string(), share).describe("Each trained detector's probability for the whole answer"),
  labels: z.record(z.string(), z.string()),
  quality: z.array(qualitySchema).describe('Of the default score on held-out rows, for this model'),
  attribution: z
    .object({ heads: perHead(z.number(), ''), tokens: z.array(z.number()) })
    .nullable()
    .describe("LapEigvals' logit, less that of the average answer, split among heads and again among tokens"),
  graph: z.object({
    threshold: z.number(),
    edges: z
      .array(z.object({ token: index, source: index, weight: z.number(), heads: index }))
      .describe(
        'For the row that predicted each answer token, its 16 heaviest keys: largest weight, heads above threshold',
      ),
  }),
});

const swapsSchema = z.object({
  layers: swapSchema.shape.layers,
  rows: z.array(
    z.object({
      name: z.string().nullable().describe("Null for the model's own attention"),
      perplexity: z.number(),
      kl: z.number().describe("Mean KL(original || swapped) of the next token's distribution, in nats"),
      changed: index.describe('Positions whose likeliest next token is another'),
      sinkRate: share,
      sparsity: share,
      kurtosis: z.number().nullable(),
      answer: z.string().nullable().describe('Written again greedily; null if the run has no answer'),
    }),
  ),
});

export const reportSchema = z.object({
  format: z.literal('headlight.report'),
  version: z.literal(1),
  createdAt: z.string(),
  backend: z.enum(['native', 'wasm', 'llama']),
  model: modelInfoSchema,
  run: z.object({
    template: z.boolean().describe("Whether the model's chat template was applied"),
    bos: z.boolean().describe('Whether token 0 is the beginning-of-sequence token'),
    response: z.enum(['generated', 'given', 'none']),
    stop: z.enum(['end', 'length']).nullable().describe('Why generation stopped'),
    sampling: z.object({ temperature: z.number(), topP: z.number(), seed: z.number() }).nullable(),
    reusedTokens: index.describe('Tokens taken over from the analysis before'),
    seconds: z.number(),
    adapter: z.string().optional().describe("The name of the adapter file that changed the model's logits"),
    swap: swapSchema.optional().describe("The mechanism that took the place of the model's own"),
    edits: z.array(editSchema).optional().describe('The changes made to activations'),
    chosen: z.array(index).optional().describe('The tokens of a generated answer that the user chose, not the model'),
  }),
  text: z.string().describe('Everything the model saw and wrote'),
  tokens: z.array(tokenSchema).min(1),
  turns: z
    .array(z.object({ role: z.enum(ROLES), start: index, end: index }))
    .optional()
    .describe(
      'Where in text each turn before the answer lies, if there are several. Their tokens have the role prompt, except those of a system turn',
    ),
  reasoning: z
    .object({ start: index, end: index })
    .optional()
    .describe(
      'Where in text the model reasons before its answer. Those tokens have the role template, and are not scored',
    ),
  risk: riskSchema,
  experts: z
    .array(z.array(z.array(index)))
    .optional()
    .describe(
      "[layer][token] In a mixture of experts, those that the token was routed to, the router's first choice first",
    ),
  sinks: z.object({
    score: perHead(z.number(), 'Mean attention on token 0 over all T rows'),
    rate: share.describe('Share of heads with a score above 0.3'),
    looseRate: share.describe('Share of heads with a score above 0.2'),
    uniformScore: z.number().describe('What uniform attention would score at this length'),
    tokenScore: z.array(z.number()).describe('[token] Mean attention from it and later rows, averaged over all heads'),
    tokenRate: z.array(share).describe('[token] Share of heads in which that mean is above 0.3'),
  }),
  attention: z.object({
    entropy: perHead(z.number(), 'Mean entropy of a row, in nats'),
    sparsity: perHead(z.number(), 'Share of the causal triangle at or under zeroThreshold'),
    zeroThreshold: z.number(),
    previousToken: perHead(z.number(), 'Share of attention on the token before'),
    duplicateToken: perHead(z.number(), 'Share of attention on earlier copies of the query token'),
    induction: perHead(z.number(), 'Share of attention on the tokens after those copies'),
    mechanisms: z
      .array(layerMechanismSchema)
      .optional()
      .describe('[layer] Absent, as is signed, if every layer has softmax'),
    signed: z.boolean().optional().describe('Whether weights can be negative'),
    rowMass: perHead(
      z.number(),
      'The mean sum of a row; absent for plain softmax. With learned sinks, they have the rest',
    ).optional(),
    emptyRows: perHead(index, 'How many rows are all zero; entropy leaves them out').optional(),
    thumbnails: z.object({
      size: index.min(1),
      weights: z
        .base64()
        .describe('[layer][model.heads] lower triangles, coded like a head map; blank for a head that a layer lacks'),
    }),
    maps: z.array(headMapSchema).describe('Whole head maps, where the report carries any'),
  }),
  activations: z.object({
    kurtosis: z.number().nullable().describe('Over every layer, token and channel; a Gaussian scores 3'),
    moments: z.array(z.number()).length(4).describe('The means of x to x^4 behind that kurtosis, for pooling reports'),
    layers: z.array(
      z.object({
        max: z.number(),
        min: z.number(),
        kurtosis: z.number().nullable().describe('Null if every value is the same'),
        median: z.number().describe("The median over tokens of each token's median magnitude"),
        largest: activationSchema,
      }),
    ),
    magnitudes: z.array(z.array(z.number())).describe('[layer][token] The largest magnitude over channels'),
    channels: z
      .array(z.object({ channel: index, peaks: z.array(z.number().nullable()) }))
      .describe("The loudest channels' largest magnitude per layer; null where no token has it among its top 8"),
    massive: z.array(activationSchema).describe('Above 100 and 1,000 times the median; the largest 32 of each layer'),
  }),
  spectrum: z.object({
    eigenvalues: perHead(z.array(z.number()), 'The largest LapEigvals eigenvalues over all T tokens, descending'),
    tokens: perHead(z.array(index), 'The token that each eigenvalue belongs to'),
    received: perHead(z.array(z.number()), "That token's mean attention received"),
  }),
  swaps: swapsSchema.optional().describe('The same text run with other attention mechanisms'),
  meanings: meaningsSchema.optional(),
  different: differentSchema.optional(),
  gauge: gaugeSchema.optional(),
  guard: guardSchema.optional(),
  fragility: fragilitySchema.optional(),
  comparison: comparisonSchema.optional().describe('Against a second model'),
  evidence: evidenceSchema.optional().describe('The passages that each sentence of the answer leans on'),
  explanation: explanationSchema.optional().describe('Why one token and not its rival'),
  patching: patchingSchema.optional().describe('Where this prompt and a second one part ways'),
  pairs: pairsSchema.optional().describe('Patching over a file of prompt pairs'),
  ablation: ablationSchema.optional(),
  steering: steeringSchema.optional(),
  findings: z.array(findingSchema),
  warnings: z.array(z.string()),
});

export type Report = z.infer<typeof reportSchema>;
export type ModelInfo = z.infer<typeof modelInfoSchema>;
export type Token = z.infer<typeof tokenSchema>;
export type Attended = z.infer<typeof attendedSchema>;
export type Activation = z.infer<typeof activationSchema>;
export type Quality = z.infer<typeof qualitySchema>;
export type Finding = z.infer<typeof findingSchema>;
export type HeadMap = z.infer<typeof headMapSchema>;
export type Swaps = z.infer<typeof swapsSchema>;
export type SwapRow = Swaps['rows'][number];
export type Selection = z.infer<typeof selectionSchema>;
/** No finding points to those that are not among `VIEWS`. */
export type ViewName = (typeof VIEWS)[number] | 'why' | 'patching' | 'ablation' | 'steering' | 'token' | 'changes';
export type BackendName = Report['backend'];
export type Sampling = NonNullable<Report['run']['sampling']>;
