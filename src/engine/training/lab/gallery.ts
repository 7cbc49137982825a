// A lab's models side by side on one short text.

import { join } from 'node:path';
import { InputError } from '../../../protocol/errors';
import { GALLERY_TOKENS, labModelFolder, type Gallery } from '../../../protocol/lab';
import type { Params } from '../../../protocol/messages';
import { mean, range, rounded } from '../../core/numbers';
import type { Task } from '../../core/task';
import { measureSinks } from '../../diagnostics/sinks';
import { withTrace } from '../../inference/prefill';
import { Model } from '../../model/model';
import { preparePrompt } from '../../text/prompt';
import { pieceText } from '../../text/transcript';
import { readHeadMap } from '../../trace/attention-patterns';
import { alternativesOf } from '../../trace/prediction';
import { logprobsOf } from '../../trace/trace';

export async function showGallery({ folder, attention, text }: Params<'gallery'>, task: Task): Promise<Gallery> {
  if (text === '') throw new InputError('Type some text.');
  const gallery: Gallery = { text, tokens: [], models: [] };
  for (const name of attention) {
    const model = new Model(join(folder, labModelFolder(name)));
    try {
      const textOf = (id: number): string => pieceText(model.tokenizer.bytes(id));
      const ids = preparePrompt(model.tokenizer, { prompt: text }).ids.slice(0, GALLERY_TOKENS);
      gallery.tokens = ids.map(textOf);
      const shown = await withTrace(await model.load(task), ids, task, (trace) => ({
        attention: name,
        signed: trace.signed,
        loss: rounded(-mean(logprobsOf(trace)), 4),
        sinkRate: measureSinks(trace).rate,
        next: alternativesOf(trace.predictions.at(-1)!.top, textOf).map((next) => ({
          text: next.text,
          probability: next.probability,
        }))[0]!,
        maps: trace.layers.flatMap((_, layer) => range(trace.heads).map((head) => readHeadMap(trace, { layer, head }))),
      }));
      gallery.models.push(shown);
    } finally {
      model.dispose();
    }
  }
  return gallery;
}
