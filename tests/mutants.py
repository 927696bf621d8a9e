"""Run mutmut with the faults that matter most in a proof, which it does not make by itself.

`make mutants` runs this. It works on a copy in mutants/; the settings are in pyproject.toml.
"""

import libcst as cst
from mutmut.__main__ import cli
from mutmut.mutation.mutators import mutation_operators

OPPOSITES = {"min": "max", "any": "all", "floor": "ceil", "LN2_BELOW": "LN2_ABOVE"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}


def other_end(node):
    if node.value in OPPOSITES:
        yield node.with_changes(value=OPPOSITES[node.value])


def skipped_check(node):
    if isinstance(node.value, cst.Call):
        yield node.with_changes(value=cst.Name("None"))


def half_a_condition(node):
    for side in (node.left, node.right):
        yield side.with_changes(lpar=[cst.LeftParen()], rpar=[cst.RightParen()])


def half_a_pair(node):
    left, (target, *_) = node.left, node.comparisons
    if isinstance(left, cst.Tuple) and isinstance(target.comparator, cst.Tuple):
        for first, second in zip(left.elements, target.comparator.elements, strict=True):
            comparison = target.with_changes(comparator=second.value)
            yield node.with_changes(left=first.value, comparisons=[comparison])


mutation_operators += [
    (cst.Name, "name", other_end),
    (cst.Expr, "operator", skipped_check),
    (cst.BooleanOperation, "operator", half_a_condition),
    (cst.Comparison, "operator", half_a_pair),
]

if __name__ == "__main__":
    cli()
