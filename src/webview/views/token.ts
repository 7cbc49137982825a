// Everything about one token: where a hover's "Details" leads.

import type { View } from '../context';
import { detectorsCard } from './risk';
import { lensCard, tintByRisk, tokenCard } from './token-card';

export const tokenView: View = (context, grid) => {
  const { report, backing } = context;
  tintByRisk(context);
  grid.append(tokenCard(context));
  if (backing === 'model' && report.tokens.length > 1) grid.append(lensCard(context));
  if (Object.keys(report.risk.scores).length > 1) grid.append(detectorsCard(context, true));
};
