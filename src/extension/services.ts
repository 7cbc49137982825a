import type * as vscode from 'vscode';
import type { Annotations } from './annotations';
import { CheckedList } from './checked-list';
import type { EngineHost } from './engine-host';
import type { Panels } from './panels';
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
  panels: Panels;
}
