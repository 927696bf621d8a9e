"""How reliably the audit catches each wrong rule: `python benchmarks/audit.py [SEEDS]`.

Each rule is run on the audit's own problems, at the default count and tolerance. The exit status
is 1 if any rule passes with any seed.
"""

import sys

from wrong_rules import WRONG_RULES

from fracmodels.checks.audit.runner import COUNT, TOLERANCE
from fracmodels.checks.audit.sampling import cases
from fracmodels.checks.audit.trial import failure_of


def is_caught(rule, seed):
    for case in cases(rule.scope, COUNT, seed):
        if failure := failure_of(rule.formula, case.optimum, TOLERANCE, None):
            assert failure.fault != "crashed", (rule.name, failure)  # a fault in wrong_rules.py
            return True
    return False


def main(seeds=20):
    always_caught = 0
    for rule in WRONG_RULES:
        caught = sum(is_caught(rule, seed) for seed in range(seeds))
        always_caught += caught == seeds
        print(f"{rule.name:40}  caught with {caught} of {seeds} seeds", flush=True)
    print(f"{always_caught} of {len(WRONG_RULES)} rules are caught with every seed.")
    return 0 if always_caught == len(WRONG_RULES) else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
