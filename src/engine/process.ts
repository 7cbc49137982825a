// The engine process. Its one argument is the backend to use; it ends when its parent goes away.

import { CancelledError, InputError, messageOf } from '../protocol/errors';
import type { BackendChoice, FromEngine, Method, Params, ToEngine } from '../protocol/messages';
import { backendName, useBackend } from './backend/tfjs/runtime';
import { threads } from './backend/wasm/heap';
import { Task } from './core/task';
import { Engine } from './engine';

function send(message: FromEngine): void {
  // A send fails only if the parent has gone, which ends this process anyway.
  if (process.connected) process.send!(message, () => undefined);
}

// The workers boot while the backend loads.
threads();
const choice = process.argv[2] as BackendChoice;
const engine = new Engine(choice === 'auto' || choice === 'llama' ? choice : 'own');
const running = new Map<number, AbortController>();
const ready = useBackend(choice === 'llama' ? 'wasm' : choice).then((warning) =>
  send({ kind: 'ready', backend: choice === 'llama' ? choice : backendName(), warning }),
);
ready.catch(() => undefined);

async function answer(id: number, method: Method, params: Params<Method>): Promise<void> {
  const controller = new AbortController();
  running.set(id, controller);
  try {
    await ready;
    const task = new Task((progress) => send({ kind: 'progress', id, progress }), controller.signal);
    send({ kind: 'result', id, result: await engine.call(method, params, task) });
  } catch (error) {
    const cause = error instanceof InputError ? 'input' : error instanceof CancelledError ? 'cancelled' : 'internal';
    send({
      kind: 'error',
      id,
      cause,
      message: messageOf(error),
      stack: error instanceof Error ? error.stack : undefined,
    });
  } finally {
    running.delete(id);
  }
}

process.on('message', (message: ToEngine) => {
  if (message.kind === 'cancel') running.get(message.id)?.abort();
  else void answer(message.id, message.method, message.params as Params<Method>);
});
process.on('disconnect', () => process.exit(0));
// Ctrl+C reaches the whole process group. The parent decides what it means.
process.on('SIGINT', () => undefined);
