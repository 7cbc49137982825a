// The requests for the lens, uncertainty, grounding, distillation and the lab. Most load their code at first use.

import type { Handlers } from './handlers';
import { lens, tunedLens } from './interpret/logit-lens';

export const METHOD_HANDLERS = {
  lens,
  tunedLens,
  meanings: async (...given) => (await import('./uncertainty/semantic-entropy')).findMeanings(...given),
  different: async (...given) => (await import('./uncertainty/different-answers')).findDifferent(...given),
  gauge: async (...given) => (await import('./uncertainty/gauge')).readGauge(...given),
  trainGauge: async (...given) => (await import('./training/gauge/train')).trainGauge(...given),
  guard: async (...given) => (await import('./uncertainty/guard')).guard(...given),
  fragility: async (...given) => (await import('./grounding/fragility')).findFragile(...given),
  compare: async (...given) => (await import('./compare/compare')).compareRuns(...given),
  evidence: async (...given) => (await import('./grounding/evidence')).findEvidence(...given),
  trainLens: async (...given) => (await import('./training/lens/train')).trainLens(...given),
  teachEvidence: async (...given) => (await import('./training/distillation/retriever')).teachEvidence(...given),
  teachAdapter: async (...given) => (await import('./training/distillation/adapter')).teachAdapter(...given),
  teachStudent: async (workspace, request, task) =>
    request.recipe === 'miniplm'
      ? (await import('./training/distillation/miniplm')).chooseText(workspace, request, task)
      : (await import('./training/distillation/student')).distil(workspace, request, request.recipe, task),
  gallery: async (_, ...given) => (await import('./training/lab/gallery')).showGallery(...given),
  lab: async (_, ...given) => (await import('./training/lab/lab')).runLab(...given),
} satisfies Partial<Handlers>;
