"""From x = Σd and y = Σd² back to doses."""

import math

from solvers.analytic import Bounds


def recover(x: float, y: float, n: int, bounds: Bounds, rtol: float) -> list[tuple[int, float]]:
    """n doses with these sums, as (count, dose), largest first.

    This is the paper's (q, p, …, p) after the fewest doses at the cap that let q keep it. A y
    within the relative tolerance of equal, or of the most uneven doses, is taken to be there: the
    square root would turn its rounding error into a visible spread.
    """
    low, high = bounds
    noise = rtol * y
    capped = 0
    spread, below_cap = y - x * x / n, high - x / n
    if spread > noise and high < math.inf:
        # k doses at the cap and the rest equal have the spread k·n·headroom² / (n − k).
        capped = min(n - 1, int(n * (spread + noise) / (spread + n * below_cap * below_cap)))
    if capped:
        x, y, n = x - capped * high, y - capped * high * high, n - capped

    spread = y - x * x / n
    if n == 1 or spread <= noise:
        q = x / n
        rest = [(n, q)]
    else:
        q, p = x - (n - 1) * low, low
        if y < q * q + (n - 1) * p * p - noise:
            p = x / n - math.sqrt(spread / (n * (n - 1)))
            q = x - (n - 1) * p
        rest = [(1, q), (n - 1, p)]

    groups: dict[float, int] = {}
    for count, dose in ((capped, high), *rest):
        if count:
            if dose >= high * (1 - rtol):
                dose = high
            elif (dose - low) * count <= rtol * (high if capped else q):
                dose = low
            groups[dose] = groups.get(dose, 0) + count
    return [(count, dose) for dose, count in groups.items()]
