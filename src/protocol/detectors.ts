// Training and evaluating hallucination detectors: what is asked, and what comes back.

import type { DETECTOR_RECIPES, Teaching } from './teaching';

export interface Measure {
  value: number;
  /** The 95% interval, from resampling groups. */
  low: number;
  high: number;
}

export interface Metrics {
  count: number;
  positives: number;
  auroc: Measure;
  aupr: Measure;
  /** Expected calibration error over ten equal bins; null for scores that are not probabilities. */
  calibrationError: Measure | null;
  /** False and true positive rates. */
  roc: [number, number][];
  reliability: { count: number; predicted: number; observed: number }[];
}

/** A figure is null where the detector has no such level, or the rows have only one label. */
export interface DetectorResult {
  label: string;
  answerAuroc: number | null;
  tokenAuroc: number | null;
  answer: Metrics | null;
  token: Metrics | null;
  /** Twins differ only in the words that make one wrong. Each scores the largest risk on those words. */
  twins?: {
    count: number;
    auroc: Measure;
    /** The share of wrong ones at 0.5 or more; null if scores are not probabilities. */ caught: number | null;
  };
  /** The share of right answers with a risk of 0.5 or more anywhere. */
  falseAlarms?: number;
}

export type DetectorResults = Record<string, DetectorResult>;

export interface Evaluation {
  format: 'headlight.evaluation';
  version: 1;
  model: string;
  /** Which detector the name `default` stands for. */
  defaults: { answer: string; token: string };
  /** Over all rows. */
  detectors: DetectorResults;
  datasets: { name: string; rows: number; detectors: DetectorResults }[];
  /** Answer AUROC of the own-row probe when it is trained on one data set alone: [trained on][tested on]. */
  transfer?: Record<string, Record<string, number | null>>;
  /** The recipe beside its baseline, if one was asked for. */
  teaching?: Teaching;
  /** Answer-level scores, higher meaning riskier. */
  rows: { id: string; dataset: string; label: number; response: string; scores: Record<string, number> }[];
  /** Rows that were skipped, and anything else that the figures should be read with. */
  warnings: string[];
}

export interface DataRequest {
  model: string;
  /** JSONL or CSV files. None means rows that Headlight generates. */
  data: string[];
  /** Rows to take from the start of each file: one number for all, or one for each. */
  limits?: number[];
  encoding?: string;
  /** Which column to take for what, each as ROLE=NAME. */
  columns?: string[];
  /** The folder for cached features. */
  cache?: string;
  /** How many generated rows to train on besides the files. "auto" is half as many as the files have. */
  generated?: number | 'auto';
}

export interface TrainRequest extends DataRequest {
  /** Where to write the detector. By default it goes where analyses of this model find it. */
  out?: string;
  recipe?: (typeof DETECTOR_RECIPES)[number];
  seeds?: number;
  /** For the recipe "judge": a model that says yes or no. Absent means a rule on word overlap. */
  judge?: string;
  /** Only adapt the portable detector, on about 200 rows unless there are limits. */
  quick?: boolean;
  /** A detector file of this model, whose detectors are kept. Only the own-row CHARM and the default are trained. */
  from?: string;
}

export interface TrainEstimate {
  rows: number;
  cachedRows: number;
  seconds: number;
}

export interface PortableRequest extends Pick<DataRequest, 'cache'> {
  /** One for each model. */
  runs: Omit<DataRequest, 'cache'>[];
  out: string;
}

export interface EvaluateRequest extends DataRequest {
  detector?: string;
  /** Only the rows that training would set aside for testing. */
  heldOut?: boolean;
}
