import { Argument, Command, Option } from 'commander';
import { existsSync } from 'node:fs';
import { nativeEngine } from '../platform/paths';
import { GPU_BUILDS, installLlama, LLAMA_BUILDS, type LlamaChoice } from '../setup/llama';
import { installNativeEngine, NATIVE_SIZE, nativeObstacle } from '../setup/native-engine';
import { fetchModel } from '../setup/pinned-models';
import { callOptions, encoderPath, job, withEngine } from './common';
import { note, print } from './terminal';

export const installCommand = new Command('install')
  .description('put the native engine, llama.cpp, the default model or the sentence encoder into the user cache')
  .addArgument(new Argument('<what>').choices(['native', 'llama', 'model', 'encoder']))
  .addOption(new Option('--gpu <build>', 'for llama: a build for this GPU interface (untested)').choices(GPU_BUILDS))
  .addOption(
    new Option('--platform <name>', 'for llama: that of another machine').choices(Object.keys(LLAMA_BUILDS)).hideHelp(),
  )
  .addOption(new Option('--folder <path>', 'for llama: another place than the cache').hideHelp())
  .action(async (what: string, options: LlamaChoice) => {
    if (what === 'llama') return print(`llama.cpp is at ${await installLlama(job, options)}`);
    if (what === 'model') return print(`The default model is at ${await fetchModel(job)}`);
    if (what === 'encoder') return print(`The sentence encoder is at ${await encoderPath(undefined)}`);
    const { folder, binding } = nativeEngine();
    if (!existsSync(binding) && !nativeObstacle()) note(`Installing the native engine, once: ${NATIVE_SIZE}.`);
    await installNativeEngine(job);
    await withEngine('native', async (engine) => void (await engine.call('status', null, callOptions)));
    print(`The native engine is at ${folder}`);
  });
