// Installs tfjs-node from package registries alone. Its own install script downloads libtensorflow from a storage
// bucket, which many networks block, so we take the libraries from TensorFlow's wheel and compile the small binding.

import { existsSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { nativeEngine } from '../platform/paths';
import { InputError } from '../protocol/errors';
import type { Job } from './job';
import { findNpm, unpackPackage } from './npm';
import { findProgram, runProgram } from './programs';
import { sha256, withStaging } from './staging';
import { downloadWheel, findPip, unzip, type Wheel } from './wheels';

export const NATIVE_SIZE = 'a 274 MB download, 860 MB on disk';

const TFJS_NODE = '@tensorflow/tfjs-node@4.22.0';
const HEADERS = 'node-api-headers@1.9.0';
const TENSORFLOW: Wheel = {
  requirement: 'tensorflow-cpu==2.21.0',
  bytes: 273_829_956,
  selectors: ['--python-version=3.11', '--platform=manylinux_2_27_x86_64'],
};
const TENSORFLOW_SHA256 = '2b847d217b02ee7731ed91431daf3250daa0196c3c94614d23be27232e6e5b6c';
const LIBRARIES = ['libtensorflow_cc.so.2', 'libtensorflow_framework.so.2'];
const NEEDED_HEADERS =
  /^tensorflow\/include\/(tensorflow\/c\/|xla\/tsl\/c\/|(tensorflow\/core|tsl)\/platform\/ctstring)/;

/** Why this machine cannot have the native engine, if it cannot. */
export function nativeObstacle(): string | undefined {
  if (process.platform === 'linux' && process.arch === 'x64') return undefined;
  return `The native engine is available for Linux x64, and this is ${process.platform} ${process.arch}.`;
}

export async function installNativeEngine(job: Job): Promise<void> {
  const target = nativeEngine();
  if (existsSync(target.binding)) return;
  const obstacle = nativeObstacle();
  if (obstacle) throw new InputError(obstacle);
  try {
    await withStaging(target.folder, async (staging) => {
      const built = nativeEngine(join(staging, 'engine'));
      await rm(built.folder, { recursive: true, force: true });
      await build(built, staging, job);
      if (existsSync(target.binding)) return;
      await rm(target.folder, { recursive: true, force: true });
      await rename(built.folder, target.folder);
    });
  } catch (error) {
    throw error instanceof InputError ? new InputError(`Could not install the native engine: ${error.message}`) : error;
  }
}

async function build({ module, binding }: ReturnType<typeof nativeEngine>, staging: string, job: Job): Promise<void> {
  // All three are looked for before anything large is downloaded.
  const compiler = await findProgram('A C++ compiler (g++ or clang++)', [['g++'], ['clang++'], ['c++']], staging);
  const npm = await findNpm(staging);
  await findPip(staging);

  job.progress('Downloading tfjs-node', 0, 0);
  const [nodeHeaders, tensorflowHeaders] = [join(staging, 'node-headers'), join(staging, 'tensorflow-headers')];
  await unpackPackage(npm, TFJS_NODE, module, staging, job);
  await unpackPackage(npm, HEADERS, nodeHeaders, staging, job);

  const wheel = await downloadWheel(TENSORFLOW, staging, 'Downloading TensorFlow (274 MB)', job);
  job.progress('Unpacking TensorFlow', 0, 0);
  if ((await sha256(wheel)) !== TENSORFLOW_SHA256)
    throw new InputError("TensorFlow's wheel does not have the expected SHA-256.");
  const libraries = join(module, 'deps', 'lib');
  const destination = (name: string): string | undefined => {
    const library = LIBRARIES.find((candidate) => name === `tensorflow/${candidate}`);
    if (library) return join(libraries, library);
    return NEEDED_HEADERS.test(name) ? join(tensorflowHeaders, name) : undefined;
  };
  await unzip(wheel, destination, job.signal);

  job.progress('Compiling the binding', 0, 0);
  await mkdir(dirname(binding), { recursive: true });
  await runProgram(
    [
      ...compiler,
      ...['-std=c++17', '-O2', '-shared', '-fPIC', '-DNAPI_VERSION=8', '-o', binding],
      ...[`-I${join(nodeHeaders, 'include')}`, `-I${join(tensorflowHeaders, 'tensorflow', 'include')}`],
      ...['tfjs_backend.cc', 'tfjs_binding.cc'].map((name) => join(module, 'binding', name)),
      ...[`-L${libraries}`, ...LIBRARIES.map((name) => `-l:${name}`), '-Wl,-rpath,$ORIGIN/../../deps/lib'],
    ],
    staging,
    job.signal,
  );
  await writeStandIns(module);
}

/** tfjs-node gets the engine's own tfjs (see `engine/backend/native.ts`), and does without TensorBoard's protobufs. */
async function writeStandIns(module: string): Promise<void> {
  const scope = join(module, 'node_modules', '@tensorflow');
  await mkdir(scope, { recursive: true });
  for (const name of ['tfjs.js', 'tfjs-core.js']) {
    await writeFile(join(scope, name), "module.exports = globalThis[Symbol.for('headlight.tfjs')];\n");
  }
  await writeFile(join(module, 'dist', 'proto', 'api_pb.js'), '');
}
