// Starts the engine process when it is first needed, talks to it, and notices when it dies.

import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { packagePath } from '../platform/paths';
import { CancelledError, InputError } from '../protocol/errors';
import type { BackendChoice, FromEngine, Method, Params, Progress, Result, ToEngine } from '../protocol/messages';
import type { BackendName } from '../protocol/report';

export class EngineDiedError extends Error {
  override readonly name = 'EngineDiedError';
}

export interface CallOptions {
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
  /** On cancellation, stop waiting at once but never kill the engine for being slow to notice. */
  patient?: boolean;
}

export interface EngineEvents {
  onReady?(backend: BackendName, warning: string | undefined): void;
  /** The engine ended while no call was waiting, so no caller will hear of it. */
  onIdleDeath?(error: EngineDiedError): void;
  /** What the engine and TensorFlow print. */
  onLog?(text: string): void;
}

interface Pending extends CallOptions {
  message: ToEngine;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** An engine that has not acted on a cancellation by then is killed. */
const CANCEL_MILLISECONDS = 900;
const LOG_TAIL = 2000;
/** Without these, glibc returns each freed tensor to the system, and the next one pays for its pages again. */
const ALLOCATOR = { MALLOC_MMAP_THRESHOLD_: String(32 << 20), MALLOC_TRIM_THRESHOLD_: String(128 << 20) };

export class EngineClient {
  private child: ChildProcess | undefined;
  private readonly pending = new Map<number, Pending>();
  private nextId = 0;
  /** Set once the native backend has crashed the engine while loading. */
  private nativeCrash: string | undefined;

  constructor(
    private readonly backend: BackendChoice,
    private readonly events: EngineEvents = {},
  ) {}

  get pid(): number | undefined {
    return this.child?.pid;
  }

  call<M extends Method>(method: M, params: Params<M>, options: CallOptions = {}): Promise<Result<M>> {
    const { signal } = options;
    if (signal?.aborted) return Promise.reject(new CancelledError());
    const id = this.nextId++;
    const cancel = (): void => this.cancel(id);
    signal?.addEventListener('abort', cancel);
    return new Promise<unknown>((resolve, reject) => {
      const message: ToEngine = { kind: 'call', id, method, params };
      this.pending.set(id, { ...options, message, resolve, reject });
      this.send(message);
    }).finally(() => signal?.removeEventListener('abort', cancel)) as Promise<Result<M>>;
  }

  /** Ends the engine and gives its memory back. Waiting calls are cancelled; the next call starts a new one. */
  stop(): void {
    this.kill();
    this.rejectAll(new CancelledError());
  }

  /** Like `stop`, and waits until the process is gone. */
  async close(): Promise<void> {
    const { child } = this;
    this.stop();
    if (child?.pid !== undefined) await once(child, 'exit');
  }

  private send(message: ToEngine): void {
    // A failed send is followed by the exit, which tells the callers.
    (this.child ??= this.start()).send(message, () => undefined);
  }

  private kill(): void {
    this.child?.kill('SIGKILL');
    this.child = undefined;
  }

  private restart(): void {
    this.kill();
    for (const { message } of this.pending.values()) this.send(message);
  }

  private rejectAll(error: Error): void {
    for (const call of this.pending.values()) call.reject(error);
    this.pending.clear();
  }

  private cancel(id: number): void {
    const call = this.pending.get(id);
    if (!call) return;
    this.send({ kind: 'cancel', id });
    const giveUp = (): void => {
      if (!this.pending.delete(id)) return;
      call.reject(new CancelledError());
      if (mayKill) this.restart();
    };
    // Calls run in order. One that is still queued can be dropped without disturbing the engine.
    const mayKill = !call.patient && this.pending.keys().next().value === id;
    setTimeout(giveUp, mayKill ? CANCEL_MILLISECONDS : 0).unref();
  }

  private start(): ChildProcess {
    const child = fork(packagePath('dist', 'engine.js'), [this.nativeCrash ? 'wasm' : this.backend], {
      // The collector's helper threads would push kernel threads off their cores in the middle of a job.
      execArgv: ['--single-threaded-gc', '--min-semi-space-size=16'],
      // In desktop VS Code, `process.execPath` is Electron.
      env: { ...ALLOCATOR, ...process.env, ELECTRON_RUN_AS_NODE: '1', GGML_NO_BACKTRACE: '1' },
      serialization: 'advanced',
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    let log = '';
    let ready = false;
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text: string) => {
        log = (log + text).slice(-LOG_TAIL);
        this.events.onLog?.(text);
      });
    }
    child.on('message', (message: FromEngine) => {
      if (child !== this.child) return;
      ready ||= message.kind === 'ready';
      this.receive(message);
    });
    const ended = (how: string): void => {
      if (child !== this.child) return;
      this.child = undefined;
      if (!ready && this.backend === 'auto' && !this.nativeCrash && how !== 'SIGKILL') {
        this.nativeCrash = `The native backend crashed while loading (${how}).`;
        this.restart();
        return;
      }
      // A failed assertion prints its file, line and condition, and aborts.
      const aborted = how !== 'SIGKILL' && /^.*(?:ggml|llama)\S*\.(?:c|cpp|h):\d+: (.+)$/m.exec(log)?.[1];
      if (aborted)
        return this.rejectAll(new InputError(`llama.cpp gave up on this model: ${aborted.trim().slice(0, 200)}.`));
      const hint = how === 'SIGKILL' ? ' It was killed, perhaps for lack of memory.' : '';
      const error = new EngineDiedError(`The engine stopped (${how}).${hint}`, { cause: log });
      if (this.pending.size === 0) this.events.onIdleDeath?.(error);
      this.rejectAll(error);
    };
    child.on('error', (error) => ended(error.message));
    child.on('exit', (code, signal) => ended(signal ?? `exit code ${code}`));
    return child;
  }

  private receive(message: FromEngine): void {
    if (message.kind === 'ready') return this.events.onReady?.(message.backend, this.nativeCrash ?? message.warning);
    const call = this.pending.get(message.id);
    if (message.kind === 'progress') return call?.onProgress?.(message.progress);
    this.pending.delete(message.id);
    if (message.kind === 'result') return call?.resolve(message.result);
    if (message.cause === 'cancelled') return call?.reject(new CancelledError());
    if (message.cause === 'input') return call?.reject(new InputError(message.message));
    call?.reject(Object.assign(new Error(message.message), { stack: message.stack }));
  }
}
