"""How surely the audit catches each wrong rule: `python benchmarks/audit.py [SEEDS]`.

A rule meets the audit's own problems at the default count and tolerance, and nothing is shrunk.
The exit status is 1 if any seed lets any rule pass.
"""

import sys

from wrong_rules import WRONG_RULES

from fracmodels.checks.audit.runner import COUNT, TOLERANCE
from fracmodels.checks.audit.sampling import cases
from fracmodels.checks.audit.trial import failure_of

ENOUGH = 3
"""Wrong answers are counted up to here, to show the margin at little cost."""


def wrong_answers(rules, scope, seed):
    """For each rule, the problems that it gets wrong. A crash would be the zoo's fault."""
    counts = dict.fromkeys(rules, 0)
    for case in cases(scope, COUNT, seed):
        for rule in rules:
            if counts[rule] < ENOUGH and (
                failure := failure_of(rule.formula, case.optimum, TOLERANCE, None)
            ):
                assert failure.fault != "crashed", (rule.name, failure)
                counts[rule] += 1
        if min(counts.values()) == ENOUGH:
            break
    return counts


def main(seeds=20):
    print(f"{'Rule':40}  Seeds that catch it  Fewest wrong answers (up to {ENOUGH})")
    missed = 0
    for scope in dict.fromkeys(rule.scope for rule in WRONG_RULES):
        rules = [rule for rule in WRONG_RULES if rule.scope == scope]
        runs = [wrong_answers(rules, scope, seed) for seed in range(seeds)]
        for rule in rules:
            counts = [run[rule] for run in runs]
            missed += 0 in counts
            caught = f"{seeds - counts.count(0)} of {seeds}"
            print(f"{rule.name:40}  {caught:>19}  {min(counts):20}", flush=True)
    print(f"{len(WRONG_RULES) - missed} of {len(WRONG_RULES)} rules are caught on every seed.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
