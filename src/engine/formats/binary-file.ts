import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { explainFileError } from '../../platform/files';
import { refuseLfsPointer } from '../../platform/text-file';
import { InputError } from '../../protocol/errors';
import { formatCount } from '../../protocol/format';

const LARGEST_READ = 1 << 30;

export class BinaryFile {
  readonly size: number;

  private constructor(
    readonly path: string,
    private readonly descriptor: number,
  ) {
    this.size = fstatSync(descriptor).size;
  }

  /** Opens the file for the length of `use`. */
  static with<T>(path: string, use: (file: BinaryFile) => T): T {
    let descriptor: number | undefined;
    try {
      descriptor = openSync(path, 'r');
      return use(new BinaryFile(path, descriptor));
    } catch (error) {
      throw explainFileError(error, 'read', path);
    } finally {
      if (descriptor !== undefined) closeSync(descriptor);
    }
  }

  /** Refuses a file that ends before byte `end`. */
  require(end: number): void {
    if (end <= this.size) return;
    throw new InputError(
      `${this.path} is cut off or damaged: it has ${formatCount(this.size)} bytes, and its header needs ${formatCount(end)}. Download it again.`,
    );
  }

  readInto(target: Uint8Array, offset: number): void {
    this.require(offset + target.length);
    for (let done = 0; done < target.length;) {
      const piece = target.subarray(done, done + LARGEST_READ);
      const read = readSync(this.descriptor, piece, 0, piece.length, offset + done);
      if (read === 0) throw new InputError(`${this.path} shrank while it was being read.`);
      done += read;
    }
  }

  read(offset: number, bytes: number): Buffer<ArrayBuffer> {
    this.require(offset + bytes);
    const buffer = Buffer.alloc(bytes);
    this.readInto(buffer, offset);
    return buffer;
  }

  /** Names the things that people most often have in place of a model file. */
  refuseLookalikes(): void {
    if (this.size === 0) throw new InputError(`${this.path} is empty. Download it again.`);
    const start = this.read(0, Math.min(this.size, 64)).toString('latin1');
    refuseLfsPointer(start, this.path);
    if (/^\s*<(!doctype|html)/i.test(start)) {
      throw new InputError(`${this.path} is a web page, not a model. Download the file from its raw link.`);
    }
  }
}
