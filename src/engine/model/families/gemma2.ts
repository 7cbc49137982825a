import type { ModelConfig, Rope, Sizes } from '../../transformer/config';
import { activationFromJson, isSliding, layersOf, sizesFromJson, type Family } from './family';
import { gemma3 } from './gemma3';
import { ropeFromGguf, ropeFromJson, ropeParameters } from './rope-config';

const LAYERS_OF_27B = 46;
/** Old GGUF files leave these out. */
const [SCORE_CAP, LOGIT_CAP, WINDOW] = [50, 30, 4096];

interface Settings extends Pick<ModelConfig, 'epsilon' | 'activation' | 'logitSoftcap'> {
  scale: number;
  softcap: number | undefined;
  windowOf(layer: number): number | null;
}

function configOf(sizes: Sizes, rope: Rope, settings: Settings): ModelConfig {
  const { epsilon, activation, logitSoftcap, scale, softcap } = settings;
  return {
    ...sizes,
    ...{ epsilon, activation, logitSoftcap },
    gatedMlp: true,
    sandwichNorm: true,
    scaledEmbeddings: true,
    layers: layersOf(sizes, rope, (layer) => ({ scale, softcap, window: settings.windowOf(layer) })),
  };
}

/** Even layers have a sliding window. Attention scores and logits are both soft-capped. */
export const gemma2: Family = {
  name: 'Gemma 2',
  folder: {
    ...gemma3.folder,
    modelTypes: ['gemma2'],
    config(json) {
      const sizes = sizesFromJson(json.withDefaults({ head_dim: 256 }));
      const cap = (key: string, fallback: number): number | undefined =>
        json.values[key] === null ? undefined : json.positive(key, fallback);
      const rope = ropeFromJson(
        ropeParameters(json),
        sizes.headDim,
        json.positive('rope_theta', 10_000),
        sizes.contextLength,
      );
      return configOf(sizes, rope, {
        epsilon: json.positive('rms_norm_eps', 1e-6),
        activation: activationFromJson(json, 'hidden_activation', 'gelu_pytorch_tanh'),
        scale: json.positive('query_pre_attn_scalar', 256) ** -0.5,
        softcap: cap('attn_logit_softcapping', SCORE_CAP),
        logitSoftcap: cap('final_logit_softcapping', LOGIT_CAP),
        windowOf: (layer) => (isSliding(json, layer, layer % 2 === 0) ? json.count('sliding_window', WINDOW) : null),
      });
    },
  },
  gguf: {
    architecture: 'gemma2',
    config: (metadata, sizes) =>
      configOf(sizes, ropeFromGguf(metadata, sizes.headDim, 10_000), {
        epsilon: metadata.positive('attention.layer_norm_rms_epsilon', 1e-6),
        activation: 'gelu-tanh',
        // The file does not state the scale, and the 27B model alone takes it from dModel / heads.
        scale: (sizes.layerCount === LAYERS_OF_27B ? sizes.dModel / sizes.heads : sizes.headDim) ** -0.5,
        softcap: metadata.positive('attn_logit_softcapping', SCORE_CAP),
        logitSoftcap: metadata.positive('final_logit_softcapping', LOGIT_CAP),
        windowOf: (layer) => (layer % 2 === 0 ? metadata.count('attention.sliding_window', WINDOW) : null),
      }),
  },
};
