"""How a solution reads."""

import math
from typing import TYPE_CHECKING

from fracmodels.support.display import Block, Table, format_number, plural, spans

if TYPE_CHECKING:
    from fracmodels.solving.solution import Solution

_MANY_ORGANS = 20


def headline(solution: "Solution", title: str = "Optimal") -> str:
    schedule, past = solution.schedule, solution.problem.delivered_schedule
    if not schedule:
        return "Infeasible: no schedule meets every limit."
    kind = "" if past else f" ({solution.kind})"
    lines = [
        f"{title}: {plural(schedule.fractions, 'fraction')}, effect "
        f"{format_number(solution.effect)}",
        f"Schedule: {schedule}{kind}, {schedule.total_dose:.5g} Gy in all",
    ]
    if past:
        lines.append(
            f"Remaining: {schedule.after(past.fractions)} ({solution.kind}), "
            f"after {past.fractions} delivered by day {solution.days[past.fractions - 1]}"
        )
    return "\n".join(lines)


def blocks(solution: "Solution") -> list[Block]:
    notes = "\n".join(solution.notes[:_MANY_ORGANS])
    if not solution.schedule:
        return [solution._headline(), notes]
    days = sorted(set(solution.days))
    several = " (several fractions a day)" if len(days) < solution.fractions else ""
    lines = [
        solution._headline(),
        f"Days, from 0 at the first fraction: {spans(days)}{several}",
        f"Tumor: BED {format_number(solution.tumor_bed, 2)} Gy, EQD2 "
        f"{format_number(solution.tumor_eqd2, 2)} Gy; after regrowth, net BED "
        f"{format_number(solution.tumor_net_bed, 2)} Gy",
    ]
    if solution.tied_fractions:
        lines.append(f"Ties with {spans(solution.tied_fractions)} fractions; the fewest is shown.")
    if not math.isnan(solution.price_percent):
        lines.append(
            f"Price of robustness: {solution.price_percent:.2f}% of the nominal effect "
            f"{format_number(solution.nominal_effect)}"
        )
    return ["\n".join(lines), *_organ_table(solution), notes]


def _organ_table(solution: "Solution") -> list[Block]:
    organs = list(solution.organs)
    if len(organs) > _MANY_ORGANS:
        organs.sort(key=lambda organ: -organ.load)
    is_priced = organs[0].shadow_price is not None
    rows = [
        [
            organ.name,
            format_number(organ.physical_dose, 2),
            format_number(organ.worst_bed, 3),
            format_number(organ.tolerated_bed, 3),
            f"{organ.worst_alpha_beta:.4g}",
            f"{organ.shadow_price:.4g}" if is_priced else f"{100 * organ.load:.1f}%",
            "over" if not organ.feasible else "binds" if organ.binding else "",
        ]
        for organ in organs
    ]
    last = "Shadow price" if is_priced else "Load"
    legend = (
        "A shadow price is the effect that 1 Gy more of limit buys."
        if is_priced
        else "The load is the largest share of its limit at any alpha/beta."
    )
    header = ["Organ", "Dose", "Worst BED", "Limit", "At alpha/beta", last, ""]
    return [Table(header, rows, "lrrrrrl"), f"Doses in Gy. {legend}"]
