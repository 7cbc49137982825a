// Records from Parquet, a row group at a time. hyparquet's decoders are called directly, as its own reader is
// asynchronous for the sake of HTTP.

import { decompress } from 'fzstd';
import { parquetMetadata, parquetSchema, type Compressors, type FileMetaData, type RowGroup } from 'hyparquet';
import { assembleNested } from 'hyparquet/src/assemble.js';
import { readColumn } from 'hyparquet/src/column.js';
import { DEFAULT_PARSERS as parsers } from 'hyparquet/src/convert.js';
import { getSchemaPath } from 'hyparquet/src/schema.js';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { InputError, messageOf } from '../../../protocol/errors';
import { entryOf, type Entry } from './cells';

type Read = (start: number, length: number) => ArrayBuffer;

const compressors: Compressors = {
  GZIP: (page) => new Uint8Array(gunzipSync(page)),
  BROTLI: (page) => new Uint8Array(brotliDecompressSync(page)),
  ZSTD: (page) => decompress(page),
};

export function* parquetEntries(path: string): Generator<Entry> {
  const file = openSync(path, 'r');
  try {
    const { size } = fstatSync(file);
    const read: Read = (start, length) => {
      if (!(start >= 0 && start + length <= size)) throw new Error('it is cut short');
      const bytes = new Uint8Array(length);
      readSync(file, bytes, 0, length, start);
      return bytes.buffer;
    };
    // The file ends with its metadata, the metadata's length, and four bytes of magic.
    const footer = new DataView(read(size - 8, 4)).getUint32(0, true) + 8;
    const metadata = parquetMetadata(read(size - footer, footer));
    let row = 0;
    for (const group of metadata.row_groups) {
      const columns = columnsOf(group, metadata, read);
      const length = Math.min(...columns.map(([, cells]) => cells.length));
      if (length !== Number(group.num_rows)) throw new Error('a column has the wrong length');
      for (let at = 0; at < length; at++)
        yield entryOf(Object.fromEntries(columns.map(([name, cells]) => [name, plain(cells[at])])), `row ${++row}`);
    }
  } catch (error) {
    throw new InputError(`${path} cannot be read as Parquet: ${messageOf(error)}.`);
  } finally {
    closeSync(file);
  }
}

function columnsOf(group: RowGroup, metadata: FileMetaData, read: Read): [string, ArrayLike<unknown>][] {
  const groupRows = Number(group.num_rows);
  const rows = { groupStart: 0, groupRows, selectStart: 0, selectEnd: groupRows };
  const leaves = new Map<string, unknown[]>();
  for (const { meta_data: column } of group.columns) {
    const pathInSchema = column!.path_in_schema;
    const schemaPath = getSchemaPath(metadata.schema, pathInSchema);
    const start = Number(column!.dictionary_page_offset || column!.data_page_offset);
    const reader = { view: new DataView(read(start, Number(column!.total_compressed_size))), offset: 0 };
    const decoder = { ...column!, pathInSchema, schemaPath, element: schemaPath.at(-1)!.element, parsers, compressors };
    const pages = readColumn(reader, rows, decoder).data;
    leaves.set(
      pathInSchema.join('.'),
      pages.flatMap((page) => Array.from<unknown>(page)),
    );
  }
  return parquetSchema(metadata).children.map((field) => {
    if (field.children.length > 0) assembleNested(leaves, field, parsers);
    return [field.element.name, leaves.get(field.element.name)!];
  });
}

/** As JSON would have it: 64-bit integers become numbers, or text where they are too long, and NaN becomes null. */
function plain(value: unknown): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  if (value instanceof Date) return value.toJSON();
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value))
    return Number.isNaN(value) ? null : value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)]));
}
