"""The linear rows that the Newton steps see: those near their limits, as a dense matrix.

Rows join as they come near their limits, and leave when they are far from them. The optimum is
degenerate, so columns that miss every binding row would drift. Each column's hottest row therefore
always stays. Any other row leaves only a few times, so that the set stops changing.
"""

import numpy as np

from solvers.arrays import Array
from solvers.fluence.program import Program

JOIN_SLACK = 0.02
"""A row joins if its relative slack is below this plus its change in the last step."""

LEAVE_SLACK = 0.05
"""A row leaves if its relative slack exceeds this plus twice the slack at which it would join."""

MAX_DEPARTURES = 2
JOINS_PER_COLUMN = 0.3
MIN_JOINS = 50


class WorkingSet:
    """`numbers` are the rows in the set, and `dense` holds their coefficients."""

    def __init__(self, program: Program, relative_slack: Array, keep: Array | None) -> None:
        """Start with a sample of each group. With `keep`, those rows join, and no row leaves."""
        self._program, self._relative_slack = program, relative_slack
        self._random = np.random.default_rng(0)
        hottest = program.hottest.position[program.hottest.entry > 0]
        self._departures_left = np.full(len(relative_slack), MAX_DEPARTURES if keep is None else 0)
        self._departures_left[hottest] = 0
        self._most_joins = max(int(JOINS_PER_COLUMN * len(program.objective)), MIN_JOINS)

        chosen = [hottest] if keep is None else [hottest, keep]
        for start, stop in zip(program.starts, program.starts[1:], strict=False):
            nearness = np.maximum(1 - relative_slack[start:stop], 0) ** 2
            chosen.append(start + self._sample(nearness))
        self.numbers = np.unique(np.concatenate(chosen))
        self.dense = program.dense_rows(self.numbers)

    def update(self, relative_slack: Array) -> tuple[Array, Array]:
        """Which of the rows stay, and a relative slack to start from for each row appended."""
        margin = JOIN_SLACK + np.abs(relative_slack - self._relative_slack)
        self._relative_slack = relative_slack

        is_near = relative_slack < margin
        is_near[self.numbers] = False
        candidates = np.flatnonzero(is_near)
        joining = candidates[self._sample((margin - relative_slack)[candidates])]

        is_far = relative_slack[self.numbers] > LEAVE_SLACK + 2 * margin[self.numbers]
        stays = ~is_far | (self._departures_left[self.numbers] == 0)
        self._departures_left[self.numbers[~stays]] -= 1

        self.numbers = np.concatenate([self.numbers[stays], joining])
        self.dense = np.concatenate([self.dense[stays], self._program.dense_rows(joining)])
        return stays, np.maximum(np.abs(relative_slack[joining]), margin[joining] / 2)

    def _sample(self, priority: Array) -> Array:
        """Positions drawn by priority. The very highest would be neighbours, and nearly equal."""
        keys = priority**2 / self._random.exponential(size=len(priority))
        if len(keys) <= self._most_joins:
            return np.arange(len(keys))
        return np.sort(np.argpartition(-keys, self._most_joins)[: self._most_joins])
