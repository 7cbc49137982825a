// The way to each of the panel's views: a tab, and then a chip if the tab has several.

export const TABS = {
  'What stands out?': ['overview'],
  'Can I trust it?': ['risk', 'token', 'uncertainty', 'grounding'],
  'Why?': ['why', 'patching', 'ablation', 'steering'],
  'What is inside?': ['attention', 'sinks', 'activations', 'spectrum'],
  'What if?': ['changes', 'compare', 'mechanisms'],
};

/** `page` is a Playwright page or frame. */
export async function openView(page, view) {
  const name = Object.keys(TABS).find((tab) => TABS[tab].includes(view));
  await page.getByRole('tab', { name }).click();
  const chip = page.locator(`.views [data-view=${view}]`);
  if (await chip.isVisible()) await chip.click();
}
