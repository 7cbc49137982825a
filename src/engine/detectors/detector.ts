// The one interface behind which every hallucination detector stands.

import type { Task } from '../core/task';
import type { StateDict } from '../formats/safetensors';
import type { Features } from './features';
import { lexicalFeaturesOf, type LexicalFeatures } from './lexical-features';
import { readWords, type Words } from './portable/word-features';

export type Level = 'answer' | 'token';
export const LEVELS: readonly Level[] = ['answer', 'token'];

/** An answer as detectors see it. */
export interface AnswerFeatures extends Features {
  lexical: LexicalFeatures;
  words: Words;
}

export function withLexicalFeatures(features: Features): AnswerFeatures {
  const lexical = lexicalFeaturesOf(features.transcript, features.first, features.count);
  return { ...features, lexical, words: readWords(features) };
}

/** Higher is riskier. The answer level has one score. A level that a detector cannot judge is absent. */
export type Scores = Partial<Record<Level, number[]>>;

/** 1 is hallucinated. The answer level has one label. */
export type Labels = Record<Level, number[]>;

export interface Example {
  labels: Labels;
  /** Reads the features from disk each time, so that the size of a data set does not matter to memory. */
  load(): AnswerFeatures;
}

export type { StateDict as Parameters };

export interface Training {
  train: readonly Example[];
  validation: readonly Example[];
  task: Task;
  /** Earlier weights of this detector, to go on from. */
  start?: StateDict;
  /** Reports the share of this detector's training that is done. */
  advance: (share: number) => Promise<void>;
}

export interface Detector {
  name: string;
  label: string;
  /** Absent for signals that need no training. */
  fit?: (training: Training) => Promise<StateDict>;
  score(features: AnswerFeatures, parameters: StateDict): Scores;
}

/** The parameters whose names start with `prefix/`, without it. */
export function under(parameters: StateDict, prefix: string): StateDict {
  const entries = Object.entries(parameters).filter(([name]) => name.startsWith(`${prefix}/`));
  return Object.fromEntries(entries.map(([name, values]) => [name.slice(prefix.length + 1), values]));
}

export function prefixed(parameters: StateDict, prefix: string): StateDict {
  return Object.fromEntries(Object.entries(parameters).map(([name, values]) => [`${prefix}/${name}`, values]));
}
