// The engine's calls for the lab and for distillation.

import type { Call } from './call';
import type { Gallery, Lab, LabRequest } from './lab';
import type {
  ADAPTER_RECIPES,
  EVIDENCE_RECIPES,
  FileRequest,
  LENS_RECIPES,
  STUDENT_RECIPES,
  Teaching,
} from './teaching';

export interface TrainingCalls {
  lab: Call<LabRequest, Lab>;
  gallery: Call<{ folder: string; attention: string[]; text: string }, Gallery>;
  teachStudent: Call<
    LabRequest & { recipe: (typeof STUDENT_RECIPES)[number]; teacher: string; text: string },
    Teaching
  >;
  /** `data` is a text file, or records with `text`, or with `prompt` and `response`. */
  trainLens: Call<
    Omit<FileRequest, 'encoder' | 'limit'> & { recipe: (typeof LENS_RECIPES)[number]; tokens?: number },
    Teaching
  >;
  /** The teacher is the cross-encoder in `reranker`, or else the language model. */
  teachEvidence: Call<FileRequest & { recipe: (typeof EVIDENCE_RECIPES)[number]; reranker?: string }, Teaching>;
  teachAdapter: Call<FileRequest & { recipe: (typeof ADAPTER_RECIPES)[number]; seeds?: number }, Teaching>;
}
