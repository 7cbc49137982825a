// Checking a file of answers: the request, and what comes back for each row.

import type { Conversation } from './conversation';
import type { Verdict } from './report';

export interface CheckRequest {
  model: string;
  /** A data file. */
  path: string;
  encoding?: string;
  /** Which column to take for what, each as ROLE=NAME. */
  columns?: string[];
  raw?: boolean;
  /** For the rows that have none of their own. */
  system?: string;
  /** As for an analysis. */
  detector?: string | null;
  /** The risk from which words are marked. */
  threshold?: number;
  /** [i, n], with i from 1: every nth row, from row i on. */
  shard?: [number, number];
  cache?: string;
}

/** Offsets count the response's code points, as the spans of data files do. */
export interface CheckedSpan {
  start: number;
  end: number;
  text: string;
  risk: number;
  verdict?: Verdict;
  reason?: string;
}

export interface CheckedRow {
  /** Its number among the file's answers, from 1. */
  row: number;
  /** The file's own, or else the record's number. */
  id: string;
  /** Null without a trained detector, and for a row that was not scored. */
  verdict: Verdict | null;
  risk: number | null;
  reason: string;
  spans: CheckedSpan[];
  /** The user's last turn. */
  prompt: string;
  response: string;
  /** Why the row was not scored. */
  error?: string;
}

/** Sent as each row is done, in the file's order. `conversation` ends with the answer; analysing it gives the row's run. */
export interface RowProgress {
  kind: 'row';
  row: CheckedRow;
  conversation?: Conversation;
}

export interface CheckSummary {
  model: string;
  /** What the risks are, in a sentence. */
  scores: string;
  rows: number;
  /** Rows that could not be scored. */
  failed: number;
  /** Rows whose scores an earlier check had left in the cache. */
  cached: number;
  warnings: string[];
}
