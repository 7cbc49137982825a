import { InputError } from '../../protocol/errors';
import type { Adapter } from '../transformer/adapter';
import { ArtifactFormat } from './artifact';
import { identitySchema, type Identity } from './fingerprint';

export const ADAPTER_FILES = new ArtifactFormat('adapter', 1, identitySchema, 'headlight adapter');

export function openAdapter(path: string, identity: Identity): Adapter {
  ADAPTER_FILES.find(identity, path);
  const { down, up } = ADAPTER_FILES.read(path).parameters;
  if (!down?.length || down.length !== up?.length || down.length % identity.model.width !== 0)
    throw new InputError(`The adapter ${path} is damaged: its weights do not fit the model's width.`);
  return { down, up };
}
