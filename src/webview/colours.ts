// Scales that people with any common colour blindness can read, and that fade into the theme's background at zero.

import { interpolateLab, lab, piecewise, rgb } from 'd3';

/** From a position in 0..1 to a CSS colour. */
export type Ramp = (position: number) => string;

/** Okabe and Ito's set, in an order that keeps neighbours apart. */
export const SERIES = ['#e69f00', '#3a9fe0', '#009e73', '#cc79a7', '#d55e00', '#8a8f98', '#8f6fe0', '#a39a00'];

export interface Palette {
  background: string;
  /** Amounts: attention, magnitudes, scores. */
  amount: Ramp;
  risk: Ramp;
  /** Blue below the middle, orange above. */
  signed: Ramp;
  /** For tokens, whose text has to stay legible on top. */
  tint(kind: 'amount' | 'risk'): Ramp;
}

export function currentPalette(): Palette {
  const background = rgb(getComputedStyle(document.body).backgroundColor).formatHex();
  const isDark = lab(background).l < 50;
  const nothing = interpolateLab(background, isDark ? '#fff' : '#000')(isDark ? 0.06 : 0.04);
  const through = (...colours: string[]): Ramp => {
    const ramp = piecewise(interpolateLab, colours) as Ramp;
    return (position) => ramp(Math.min(1, Math.max(0, position)));
  };
  return {
    background,
    amount: isDark
      ? through(nothing, '#274b8f', '#1f93b0', '#7fd4a8', '#fbf7a8')
      : through(nothing, '#b4e0d2', '#45b0c4', '#2563ab', '#101f5c'),
    risk: isDark ? through('#5b6472', '#e69f00', '#ff6a3d') : through('#aab3bf', '#e69f00', '#c4380b'),
    signed: isDark
      ? through('#7cc4ff', '#2b6cb0', nothing, '#b8691a', '#ffc46b')
      : through('#134b8a', '#78b1e0', nothing, '#f0b267', '#a8480a'),
    tint: (kind) => (position) =>
      rgb(kind === 'risk' ? '#f0691e' : '#1f9fd0')
        .copy({ opacity: (isDark ? 0.72 : 0.62) * Math.min(1, Math.max(0, position)) })
        .formatRgb(),
  };
}

/** Black or white, whichever reads better on a colour. */
export function inkOn(colour: string): string {
  return lab(colour).l > 58 ? '#111' : '#fff';
}
