"""Samples to come within 0.5% of a bifurcation and stay quiet: critical_tuner beside the paper's rule."""

import math
import statistics

from harness import Row, main

from optoloop.studies.papers.moraes._cases import CASES, CYCLE
from optoloop.studies.papers.moraes.tuner import BUDGETS, climbed, tuned

SEEDS = 2
RULE_STEPS = 1000


def the_rule(name: str) -> str:
    """What the paper's rule does from the lowest start and the highest."""
    outcomes = []
    for start in (CASES[name].starts[0], CASES[name].starts[-1]):
        run = climbed(name, start, 0, RULE_STEPS)
        first = min(run.samples[run.good > 0], default=math.inf)
        reached = f"first gets there at {first:,.0f}" if first < math.inf else "never gets there"
        ended = f"{100 * abs(run.distance[-1]):.2g}% off and {'quiet' if run.quiet[-1] else 'spiking'}"
        outcomes.append(f"from {start:g} {reached}, and ends {ended}")
    return f"The paper's rule, in {RULE_STEPS * CYCLE:,} samples: {'; '.join(outcomes)}."


def measure() -> list[Row]:
    rows = []
    for name, case in CASES.items():
        budget, rule = BUDGETS[name], the_rule(name)
        for defaults in (False, True):
            starts = enumerate(case.starts * SEEDS)
            arrivals = [tuned(name, start, seed, defaults).arrival for seed, start in starts]
            title = f"critical_tuner{' with its defaults' if defaults else ''}, {case.title}"
            share = statistics.mean(arrival <= budget for arrival in arrivals)
            rows += [
                Row(f"{title}: samples", arrivals, at_most=budget, detail="" if defaults else rule),
                Row(f"{title}: share of {len(arrivals)} runs within {budget:,}", [share], at_least=0.9),
            ]
    return rows


if __name__ == "__main__":
    main(measure)
