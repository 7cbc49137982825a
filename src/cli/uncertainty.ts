// The commands that ask whether a model is guessing.

import { Command, Option } from 'commander';
import { checkWritable } from '../client/exports/output';
import { exportReport } from '../client/exports/report';
import { writeAtomically } from '../platform/files';
import { expandHome } from '../platform/paths';
import { describeGaugeQuality, meaningsTable } from '../presentation/sections';
import { lastQuestion, parseConversation } from '../protocol/conversation';
import type { GenerationRequest } from '../protocol/messages';
import {
  DEFAULT_SAMPLE_TOKENS,
  DEFAULT_SAMPLES,
  DIFFERENT_SAMPLES,
  guardSchema,
  SAMPLE_TEMPERATURE,
  type GuardOptions,
  type JudgeRequest,
  type MeaningsFile,
  type MeaningsOptions,
} from '../protocol/uncertainty';
import { callOptions, encoderPath, number, OPTIONS, withEngine } from './common';
import { dataRequest, withDataOptions, type DataOptions } from './detector';
import { writeEach } from './present';
import {
  analysisOf,
  answerCommand,
  contextOf,
  isJson,
  promptCommand,
  promptRequest,
  runSection,
  withCheckedEngine,
  withContext,
  type PromptOptions,
} from './sections';
import { note, print, printSection, warn } from './terminal';

function judgeOption(): Option {
  return new Option(
    '--judge <path>',
    'what says that two answers mean the same: an NLI checkpoint, a larger model, or "string" (default: the sentence encoder)',
  );
}

function withJudge(command: Command): Command {
  return command.addOption(judgeOption()).addOption(OPTIONS.encoder());
}

async function judgeOf({ judge, encoder, steered }: MeaningsOptions): Promise<JudgeRequest> {
  return {
    judge: judge === undefined || judge === 'string' ? judge : expandHome(judge),
    encoder: judge === undefined || steered ? await encoderPath(encoder) : undefined,
  };
}

export const meaningsCommand = withJudge(promptCommand('meanings', 'sample answers and group them by meaning'))
  .option('--samples <n>', `(default: ${DEFAULT_SAMPLES})`, number)
  .option('--max-new-tokens <n>', `for each (default: ${DEFAULT_SAMPLE_TOKENS})`, number)
  .option('--temperature <t>', `(default: ${SAMPLE_TEMPERATURE})`, number)
  .option('--seed <n>', '(default: 0)', number)
  .option('--steered', 'steer samples away from earlier ones, and weigh them to make up for it')
  .option('--whole', 'let each sample go on past its first claim')
  .action((options: PromptOptions & MeaningsOptions) =>
    withCheckedEngine(options, async (engine) => {
      const request = { ...options, ...(await promptRequest(options)), ...(await judgeOf(options)) };
      const { model, found } = await engine.call('meanings', request, callOptions);
      printSection(meaningsTable(found));
      const prompt = lastQuestion(parseConversation(request));
      const file: MeaningsFile = { format: 'headlight.meanings', version: 1, model, prompt, ...found };
      await writeEach(options.out, async (path) => {
        if (isJson(path)) return writeAtomically(path, `${JSON.stringify(file)}\n`);
        const { report, source } = await analysisOf(engine, options);
        return exportReport(engine, { source, report: { ...report, meanings: found } }, path, callOptions);
      });
    }),
  );

export const differentCommand = answerCommand('different', 'find answers that mean something else, and where they fork')
  .addOption(judgeOption())
  .option('--samples <n>', `(default: ${DIFFERENT_SAMPLES})`, number)
  .option('--seed <n>', '(default: 0)', number)
  .action((options: PromptOptions & MeaningsOptions) =>
    runSection(options, 'different', async () => {
      const { judge, encoder } = await judgeOf({ ...options, steered: true });
      return { judge, encoder: encoder!, samples: options.samples, seed: options.seed };
    }),
  );

const readGauge = answerCommand(
  'read',
  "how much a prompt's answers will vary, from one forward pass; and whether an answer fits it",
)
  .option('--gauge <file>', '(default: the one for this model)')
  .action((options: PromptOptions & { gauge?: string }) =>
    runSection(options, 'gauge', async () => ({
      gauge: options.gauge,
      encoder: options.maxNewTokens === 0 ? undefined : await encoderPath(options.encoder),
    })),
  );

const trainGauge = withDataOptions(new Command('train'))
  .description("train a gauge on the model's own samples")
  .addOption(OPTIONS.encoder())
  .option('--gauge <file>', 'where to write it (default: where this model finds it)')
  .action((options: DataOptions & { gauge?: string; encoder?: string }) =>
    withEngine(options.backend, async (engine) => {
      if (options.gauge !== undefined) checkWritable(options.gauge);
      const request = {
        ...(await dataRequest(options)),
        encoder: await encoderPath(options.encoder),
        out: options.gauge,
      };
      const { path, withheld, quality, warnings } = await engine.call('trainGauge', request, callOptions);
      print(describeGaugeQuality(quality));
      warn([...warnings, ...(withheld ? [`The gauge is withheld. ${withheld}`] : [])]);
      note(`Wrote ${path}`);
    }),
  );

export const gaugeCommand = new Command('gauge')
  .description('gauge a prompt before it is answered')
  .addCommand(readGauge, { isDefault: true })
  .addCommand(trainGauge);

export const guardCommand = withJudge(
  promptCommand('guard', 'write sentence by sentence, and keep, rewrite or reject each'),
)
  .addOption(
    new Option('--check <name>', '(default: halluse with --helper, else tokens if the model has a detector)').choices(
      guardSchema.shape.detector.options,
    ),
  )
  .addOption(new Option('--strictness <name>').choices(guardSchema.shape.strictness.options).default('balanced'))
  .option(
    '--helper <path>',
    "a model that can follow instructions, to write HalluSE's questions (default: clozes)",
    expandHome,
  )
  .option('--detector <file>', '(default: the one for this model)')
  .option('--max-new-tokens <n>', '', number)
  .option('--temperature <t>', 'of first attempts (default: 0)', number)
  .option('--seed <n>', '(default: 0)', number)
  .action((options: PromptOptions & GuardOptions & GenerationRequest) =>
    runSection(options, 'guard', async () => ({
      ...options,
      ...(options.check === 'tokens' ? {} : await judgeOf(options)),
    })),
  );

export const fragileCommand = withContext(
  answerCommand('fragile', 'mark the tokens of an answer that lean on wording or ignore the source'),
).action((options: PromptOptions) =>
  runSection(options, 'fragility', async () => ({
    context: contextOf(options),
    encoder: await encoderPath(options.encoder),
  })),
);
