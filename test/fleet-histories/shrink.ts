/** The server draws its canaries at random, so a history that has failed once may pass the next time. */
export async function playUntilWrong(player, history, isWrong, tries) {
  for (let left = tries; left > 0; left--) {
    const result = await player.play(history);
    if (result.violations.some(isWrong)) return { history, result };
  }
  return null;
}

/** Removes acts and faults for as long as the history still breaks the rule. What it returns was seen to break it. */
export async function shrink(player, failure, rule) {
  let smallest = failure;
  const tryWithout = async (part, from, count) => {
    const history = { ...smallest.history, [part]: smallest.history[part].toSpliced(from, count) };
    const smaller = await playUntilWrong(player, history, (violation) => violation.rule === rule, 1);
    smallest = smaller ?? smallest;
  };
  // Single acts get two passes, as one removal can allow another, and as chance may have hidden the failure.
  for (const count of [4, 1, 1]) {
    for (let from = smallest.history.acts.length - count; from >= 0; from -= count)
      await tryWithout('acts', from, count);
    for (let from = smallest.history.faults.length - 1; from >= 0; from--) await tryWithout('faults', from, 1);
  }
  return smallest;
}
