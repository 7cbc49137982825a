// The engine's calls for the lab and for distillation.

import type { Call } from './call';
import type { Gallery, Lab, LabRequest } from './lab';
import type { ADAPTER_RECIPES, EVIDENCE_RECIPES, FileRequest, STUDENT_RECIPES, Teaching } from './teaching';

export interface TrainingCalls {
  lab: Call<LabRequest, Lab>;
  gallery: Call<{ folder: string; attention: string[]; text: string }, Gallery>;
  teachStudent: Call<
    LabRequest & { recipe: (typeof STUDENT_RECIPES)[number]; teacher: string; text: string },
    Teaching
  >;
  teachEvidence: Call<FileRequest & { recipe: (typeof EVIDENCE_RECIPES)[number] }, Teaching>;
  teachAdapter: Call<FileRequest & { recipe: (typeof ADAPTER_RECIPES)[number]; seeds?: number }, Teaching>;
}
