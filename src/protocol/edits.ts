// Hook points, under TransformerLens's names, and edits to the activations there. An edit is data, so it can cross to the
// engine process, key a cache and be stored with its run.

import { z } from 'zod';

/** In the order in which they fire. Every activation is [position x features], with heads side by side. */
export const BLOCK_HOOK_POINTS = [
  'resid_pre',
  'q',
  'k',
  'rot_q',
  'rot_k',
  'v',
  'z',
  'attn_out',
  'resid_mid',
  'mlp_pre_linear',
  'mlp_pre',
  'mlp_post',
  'mlp_out',
  'resid_post',
] as const;

/** `final_norm` is the input of the unembedding. */
export const HOOK_POINTS = ['embed', 'pos_embed', ...BLOCK_HOOK_POINTS, 'final_norm'] as const;

export type BlockHookPoint = (typeof BLOCK_HOOK_POINTS)[number];
export type HookPoint = (typeof HOOK_POINTS)[number];

/** Those that llama.cpp's graph has too. */
export const LLAMA_HOOK_POINTS: readonly HookPoint[] = ['z', 'mlp_post', 'resid_post'];

const index = z.number().int().nonnegative();

export const editSchema = z.object({
  point: z.enum(HOOK_POINTS),
  layer: index.optional().describe('Required inside a block'),
  head: index.optional().describe('Only this head; for k, rot_k and v, a key-value head'),
  channel: index.optional().describe('Only this feature of the activation, or of the head: at mlp_post, a neuron'),
  positions: z.array(index).optional().describe('Token positions; absent for all, generated ones too'),
  op: z.enum(['zero', 'add', 'replace']),
  values: z.array(z.number()).optional().describe('For add and replace: one number for each chosen feature'),
});

export type Edit = z.infer<typeof editSchema>;

export const EDIT_CAVEAT = "Activations were edited in this run, so its figures and scores are not the plain model's.";
