/**
 * Where a board may go from the release that it has accepted last. `due` is the install or fallback that it can
 * surely take. A release that it was itself called back from, but left by another road, may be used or passed over.
 */
export function waysBack(fleet, { accepted }) {
  const from = accepted.at(-1);
  const canTake = ({ version }) => version !== from.version && fleet.isUsable(version);
  const wasTakenBack = ({ version }) => accepted.some((one) => one.takenBack && one.version === version);
  const allowed = [];
  for (const install of accepted.toReversed().filter((one) => canTake(one) && !one.takenBack)) {
    allowed.push(install);
    if (!install.mayGoBack && !install.unclear && !wasTakenBack(install)) return { allowed, due: install };
  }
  const named = [from.rollout?.fallback, ...(from.fallbacks ?? [])].filter(Boolean);
  const fallbacks = [...new Set(named)].map((version) => ({ version }));
  const due = fallbacks.length === 1 && !from.unclear ? fallbacks.find((one) => !wasTakenBack(one)) : undefined;
  // After a recall, a board that came with the release is taken back by one of its rollouts.
  const borrowed = from.shipped ? fleet.rolloutsOf(from.version).map(({ fallback }) => ({ version: fallback })) : [];
  return {
    allowed: [...allowed, ...fallbacks, ...borrowed].filter(canTake),
    due: due && canTake(due) ? due : undefined,
  };
}
