// The model's own samples for the rows of a data set, kept on disk because drawing them is the slow part.

import { SAMPLE_TEMPERATURE, type MeaningsOptions } from '../../../protocol/uncertainty';
import type { Task } from '../../core/task';
import { Completer } from '../../inference/completions';
import type { Encoder } from '../../model/encoder';
import { drawSamples, type WeightedSample } from '../../uncertainty/semantic-entropy';
import type { Row } from '../data/dataset';
import { rowKey, type Extraction } from '../data/extract';
import { promptOf } from '../data/prompt-templates';

export interface CachedSamples {
  prompt: string;
  samples: WeightedSample[];
  /** The processor time that drawing took. */
  seconds: number;
}

export async function samplesFor(
  data: Extraction,
  row: Row,
  task: Task,
  options: MeaningsOptions = {},
  diversityEncoder?: Encoder,
): Promise<CachedSamples> {
  const { workspace, model, cache } = data;
  const key = cache.keyOf(
    rowKey(data, row),
    'samples',
    { temperature: SAMPLE_TEMPERATURE, ...options },
    diversityEncoder?.name,
  );
  if (!cache.has(key)) {
    const before = process.cpuUsage();
    const completer = new Completer(workspace, model.path, task.silent());
    const prompt = promptOf(row, model.tokenizer.chatTemplate !== undefined);
    const samples = await drawSamples(completer, completer.promptIds({ prompt }), prompt, options, diversityEncoder);
    const { user, system } = process.cpuUsage(before);
    await cache.write(key, { prompt, samples, seconds: (user + system) / 1e6 } satisfies CachedSamples);
  }
  return cache.read(key) as CachedSamples;
}
