import type * as vscode from 'vscode';
import type { Annotations } from './annotations';
import type { CheckedList } from './checked-list';
import type { EngineHost } from './engine-host';
import type { Paces } from './paces';
import type { Panels } from './panels';
import type { PromptDocuments } from './prompt-documents';
import type { RunDocuments } from './run-documents';
import type { Runs } from './runs';

/** What commands work with. */
export interface Services {
  context: vscode.ExtensionContext;
  engine: EngineHost;
  runs: Runs;
  annotations: Annotations;
  checked: CheckedList;
  documents: RunDocuments;
  prompts: PromptDocuments;
  panels: Panels;
  paces: Paces;
}
