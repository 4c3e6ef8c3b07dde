"""Spikes until the period of `fhn` stays within 0.1% of a target: period_seeker beside the paper's rule."""

import math

from harness import Row, main

from optoloop.studies.papers.sakaguchi._runs import spikes_to_settle
from optoloop.studies.papers.sakaguchi.seeking import BUDGETS, race


def measure() -> list[Row]:
    rows = []
    for period, budget in BUDGETS.items():
        rule = race(period, seeker=False)
        needed = spikes_to_settle(rule.intervals, period)
        outcome = f"takes {needed:.0f}"
        if math.isnan(needed):
            outcome = (
                f"{'deadlocks' if rule.readings['deadlocked'] else 'is still off'} after {rule.spikes.size}"
            )
        ours = spikes_to_settle(race(period, seeker=True).intervals, period)
        name = f"period_seeker, spikes to 0.1% of period {period:g}"
        rows.append(Row(name, [ours], at_most=budget, detail=f"The paper's rule {outcome} spikes."))
    return rows


if __name__ == "__main__":
    main(measure)
