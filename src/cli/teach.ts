// The `evidence` and `adapter` commands: finding passages, distilling the retriever, and preference tuning.

import { Command, Option } from 'commander';
import type { EngineClient } from '../client/engine-client';
import { checkOutput, checkWritable } from '../client/exports/output';
import { RESULT_FORMATS } from '../client/exports/results';
import { expandHome } from '../platform/paths';
import type { BackendChoice } from '../protocol/messages';
import {
  ADAPTER_RECIPES,
  DEFAULT_SEEDS,
  EVIDENCE_RECIPES,
  type FileRequest,
  type Teaching,
} from '../protocol/teaching';
import { fetchModel, RERANKER } from '../setup/pinned-models';
import { callOptions, encoderPath, job, modelPath, number, OPTIONS, withEngine } from './common';
import { presentResults } from './present';
import { answerCommand, contextOf, runSection, withContext, type PromptOptions } from './sections';

interface Options<R> extends Omit<FileRequest, 'model' | 'encoder' | 'out'> {
  model?: string;
  encoder?: string;
  recipe: R;
  seeds?: number;
  map?: string;
  adapter?: string;
  backend: BackendChoice;
  out: string[];
}

interface RerankOptions {
  rerank?: boolean;
  reranker?: string;
}

function withReranker(command: Command, purpose: string): Command {
  return command
    .option('--rerank', `${purpose} with the cross-encoder ${RERANKER.label}`)
    .option('--reranker <folder>', 'the same with a BERT or RoBERTa cross-encoder of your own');
}

async function rerankerPath({ rerank, reranker }: RerankOptions): Promise<string | undefined> {
  return reranker ? expandHome(reranker) : rerank ? fetchModel(job, RERANKER) : undefined;
}

function trainingCommand<R extends string>(
  name: string,
  recipes: readonly R[],
  data: string,
  train: (engine: EngineClient, request: FileRequest & RerankOptions & { recipe: R }) => Promise<Teaching>,
): Command {
  return new Command(name)
    .addOption(OPTIONS.model())
    .requiredOption('--data <file>', `JSONL or CSV with ${data}`)
    .addOption(new Option('--recipe <name>').choices(recipes).default(recipes[0]))
    .option('--limit <n>', 'how many rows to use', number)
    .addOption(OPTIONS.cache())
    .addOption(OPTIONS.encoder())
    .addOption(OPTIONS.encoding())
    .addOption(OPTIONS.backend())
    .addOption(OPTIONS.out(RESULT_FORMATS))
    .action((options: Options<R>) =>
      withEngine(options.backend, async (engine) => {
        const out = options.map ?? options.adapter;
        if (out !== undefined) checkWritable(out);
        for (const path of options.out) checkOutput(path, RESULT_FORMATS);
        const request = {
          ...options,
          out,
          model: await modelPath(options.model),
          encoder: await encoderPath(options.encoder),
        };
        await presentResults(await train(engine, request), options.out);
      }),
    );
}

const findCommand = withReranker(
  withContext(answerCommand('find', 'for each sentence of an answer, the passages that it leans on')),
  "rank the sentence encoder's shortlist",
)
  .addOption(new Option('--slow', 'let the model rank it').conflicts(['rerank', 'reranker']))
  .option('--map <file>', "a trained map for the encoder's vectors (default: the one for this model, if there is one)")
  .action((options: PromptOptions & RerankOptions & { slow?: boolean; map?: string }) =>
    runSection(options, 'evidence', async () => ({
      slow: options.slow,
      reranker: await rerankerPath(options),
      map: options.map,
      context: contextOf(options),
      encoder: await encoderPath(options.encoder),
    })),
  );

const trainCommand = withReranker(
  trainingCommand('train', EVIDENCE_RECIPES, 'question, context and answers', async (engine, request) =>
    engine.call('teachEvidence', { ...request, reranker: await rerankerPath(request) }, callOptions),
  ),
  'teach',
)
  .description("train a map over sentence vectors on a cross-encoder's scores, or else the model's own")
  .option('--map <file>', 'where to write it (default: where this model finds it, if it helps)');

export const evidenceCommand = new Command('evidence')
  .description('find the passages that an answer leans on')
  .addCommand(findCommand, { isDefault: true })
  .addCommand(trainCommand);

export const adapterCommand = trainingCommand(
  'adapter',
  ADAPTER_RECIPES,
  'prompt, chosen and rejected',
  (engine, request) => engine.call('teachAdapter', request, callOptions),
)
  .description('train a low-rank adapter on your corrections')
  .option('--seeds <n>', `(default: ${DEFAULT_SEEDS})`, number)
  .option('--adapter <file>', 'where to write it (default: in the user data folder)');
