// Finds the tensors of a Hugging Face model folder.

import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../protocol/errors';
import { ConfigReader } from './config-reader';
import { pickleRefusal } from './gguf';
import { readSafetensors } from './safetensors';
import type { StoredTensor } from './tensor-types';

export function readFolderTensors(folder: string): StoredTensor[] {
  return weightFiles(folder).flatMap((name) => readSafetensors(join(folder, name)).tensors);
}

function weightFiles(folder: string): string[] {
  const names = readdirSync(folder);
  if (names.includes('model.safetensors')) return ['model.safetensors'];
  if (!names.includes('model.safetensors.index.json')) {
    const pickle = names.find((name) => /^pytorch_model.*\.bin$|\.(pt|pth|ckpt)$/.test(name));
    if (pickle) throw pickleRefusal(join(folder, pickle));
    throw new InputError(`${folder} has neither model.safetensors nor model.safetensors.index.json.`);
  }
  const index = ConfigReader.fromJson(join(folder, 'model.safetensors.index.json'));
  const shardOf = index.section('weight_map');
  const shards = new Set(Object.keys(shardOf.values).map((tensor) => shardOf.text(tensor)));
  for (const shard of shards) {
    if (/[/\\:\0]|^\.*$/.test(shard)) {
      throw new InputError(`${index.path} names the shard "${shard}", which is not a file name in its own folder.`);
    }
    if (!existsSync(join(folder, shard)))
      throw new InputError(`The shard ${shard} is missing from ${folder}. Download it.`);
  }
  return [...shards];
}

/** An optional JSON file of the folder; an absent one has no settings. */
export function optionalSettings(folder: string, name: string): ConfigReader {
  const path = join(folder, name);
  return existsSync(path) ? ConfigReader.fromJson(path) : new ConfigReader(path, {});
}
