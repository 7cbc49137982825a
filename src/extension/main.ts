// Wires the parts together and registers the commands.

import { join } from 'node:path';
import * as vscode from 'vscode';
import { Annotations } from './annotations';
import { CheckedList } from './checked-list';
import { SCHEME } from './columns';
import { analyzePrompt, checkAnswer, openTrace, reply } from './commands/analyze';
import { continueFrom, moveToBranch, showDetails, tryAnotherWord } from './commands/branch';
import { checkFile, openCheckedRow } from './commands/check';
import { exportReport, runInFocus } from './commands/export';
import { showAttentionModels, trainAttentionModels } from './commands/lab';
import { installLlama, installNativeEngine, selectModel } from './commands/models';
import { changePromptModel, editPrompt, newPrompt, runPromptFile } from './commands/prompt';
import { showRun } from './commands/run';
import { addSection, compareAttention, sectionCommand } from './commands/sections';
import { trainDetector } from './commands/train';
import { findCircuit, why, whyWithFile } from './commands/why';
import { EngineHost } from './engine-host';
import { serveNotebooks } from './notebooks';
import { Paces } from './paces';
import { Panels } from './panels';
import { PromptDocuments } from './prompt-documents';
import { RunDocuments } from './run-documents';
import type { RunEntry } from './run-entry';
import { registerRunLenses } from './run-lenses';
import { Runs } from './runs';
import type { Services } from './services';

const idOf = (entry: unknown): string => (entry as RunEntry).id;

const COMMANDS: Record<string, (services: Services, ...given: unknown[]) => unknown> = {
  newPrompt,
  runPromptFile: async (services, uri) => (await runPromptFile(services, uri))?.report,
  changePromptModel,
  editPrompt: (services) => editPrompt(services, runInFocus(services)),
  continueFrom,
  tryAnotherWord,
  showDetails,
  why,
  whyWithFile,
  findCircuit,
  nextBranch: (services) => moveToBranch(services, runInFocus(services), 1),
  previousBranch: (services) => moveToBranch(services, runInFocus(services), -1),
  pickBranch: (services) => moveToBranch(services, runInFocus(services)),
  toggleTemplate: ({ documents }) => documents.toggle('template'),
  toggleReasoning: ({ documents }) => documents.toggle('reasoning'),
  showChanges(services) {
    const run = runInFocus(services);
    if (run) services.panels.show(run, true, 'changes');
  },
  analyzePrompt,
  checkAnswer,
  checkFile,
  openCheckedRow,
  reply: (services, text) => reply(services, runInFocus(services), text),
  selectModel,
  openTrace,
  trainDetector,
  installNativeEngine,
  installLlama,
  compareAttention,
  trainAttentionModels,
  showAttentionModels,
  addSection,
  showMeanings: sectionCommand('meanings'),
  gaugePrompt: sectionCommand('gauge'),
  generateGuarded: sectionCommand('guard'),
  findFragileTokens: sectionCommand('fragility'),
  findEvidence: sectionCommand('evidence'),
  compareModels: sectionCommand('comparison'),
  exportReport: (services, target) =>
    exportReport(services, undefined, target instanceof vscode.Uri ? target : undefined),
  openRun: (services, entry) => showRun(services, services.runs.get(idOf(entry))),
  exportRun: (services, entry) => exportReport(services, services.runs.get(idOf(entry))),
  openManual: ({ context }) =>
    vscode.commands.executeCommand(
      'markdown.showPreview',
      vscode.Uri.joinPath(context.extensionUri, 'docs', 'editor.md'),
    ),
  deleteRun: ({ runs }, entry) => runs.remove(idOf(entry)),
};

export interface Api {
  /** The engine's process id, while it runs. */
  enginePid(): number | undefined;
}

export function activate(context: vscode.ExtensionContext): Api {
  const engine = new EngineHost();
  const runs = new Runs(join(context.globalStorageUri.fsPath, 'runs'));
  const annotations = new Annotations();
  const documents = new RunDocuments(runs, annotations);
  const prompts = new PromptDocuments(runs, context.workspaceState);
  const paces = new Paces(context.globalState);
  const panels = new Panels({ extensionUri: context.extensionUri, engine, annotations, runs, paces });
  const checked = new CheckedList();
  const services: Services = { context, engine, runs, annotations, checked, documents, prompts, panels, paces };
  context.subscriptions.push(
    engine,
    annotations,
    checked,
    panels,
    prompts,
    registerRunLenses(services),
    serveNotebooks(engine),
    vscode.workspace.registerFileSystemProvider(SCHEME, documents, { isReadonly: true, isCaseSensitive: true }),
    vscode.window.registerTreeDataProvider('headlight.runs', runs),
    ...Object.entries(COMMANDS).map(([name, command]) =>
      vscode.commands.registerCommand(`headlight.${name}`, async (...given: unknown[]) => {
        try {
          return await command(services, ...given);
        } catch (error) {
          return engine.explain(error);
        }
      }),
    ),
  );
  return { enginePid: () => engine.client.pid };
}
