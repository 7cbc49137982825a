// The portable detector on disk.

import { z } from 'zod';
import { packagePath } from '../../../platform/paths';
import { qualitySchema } from '../../../protocol/report';
import {
  readArray,
  readDescription,
  readSafetensors,
  writeSafetensors,
  type TensorToWrite,
} from '../../formats/safetensors';
import type { Parameters } from '../detector';

const [FORMAT, VERSION] = ['headlight.portable-detector', 1];

const descriptionSchema = z.object({
  /** The models whose rows it was trained on. */
  models: z.array(z.string()),
  quality: z.array(qualitySchema),
});

export interface PortableDetector {
  description: z.infer<typeof descriptionSchema>;
  parameters: Parameters;
}

export function writePortableDetector(path: string, { description, parameters }: PortableDetector): Promise<void> {
  const tensors = Object.entries(parameters).map(([name, values]): [string, TensorToWrite] => [
    name,
    { type: 'F32', shape: [values.length], values: () => values },
  ]);
  const metadata = { format: FORMAT, version: String(VERSION), description: JSON.stringify(description) };
  return writeSafetensors(path, metadata, Object.fromEntries(tensors));
}

let shipped: PortableDetector | undefined;

export function shippedPortableDetector(): PortableDetector {
  if (shipped) return shipped;
  const file = readSafetensors(packagePath('media', 'portable-detector.safetensors'));
  return (shipped = {
    description: readDescription(file, FORMAT, VERSION, descriptionSchema),
    parameters: Object.fromEntries(file.tensors.map(({ name }) => [name, readArray(file, name, 'F32', [null])])),
  });
}
