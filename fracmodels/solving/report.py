"""The parts of a solution's printed report."""

from collections.abc import Sequence

from fracmodels.domain.evaluation import OrganDose, TumorDose
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.support.display import Block, Table, format_number, plural, spans

MANY_ORGANS = 20
"""With more organs than this, a report lists the most loaded first, and only so many notes."""


def headline(title: str, problem: Problem, schedule: Schedule, effect: float) -> str:
    given = len(problem.delivered_doses)
    remaining = schedule.after(given)
    kind = "" if given else f" ({remaining.kind})"
    lines = [
        f"{title}: {plural(schedule.fractions, 'fraction')}, effect {format_number(effect)}",
        f"Schedule: {schedule}{kind}, {schedule.total_dose:.5g} Gy in all",
    ]
    if given:
        lines.append(
            f"Remaining: {remaining} ({remaining.kind}), "
            f"after {given} delivered by day {problem.days(given)[-1]}"
        )
    return "\n".join(lines)


def days_line(days: Sequence[int]) -> str:
    distinct = sorted(set(days))
    several = " (several fractions a day)" if len(distinct) < len(days) else ""
    return f"Days, from 0 at the first fraction: {spans(distinct)}{several}"


def tumor_line(dose: TumorDose) -> str:
    bed, eqd2, net_bed = (format_number(value, 2) for value in dose)
    return f"Tumor: BED {bed} Gy, EQD2 {eqd2} Gy; after regrowth, net BED {net_bed} Gy"


def organ_table(organs: Sequence[OrganDose]) -> list[Block]:
    if len(organs) > MANY_ORGANS:
        organs = sorted(organs, key=lambda organ: -organ.load)
    has_prices = organs[0].shadow_price is not None
    rows = [
        [
            organ.name,
            format_number(organ.physical_dose, 2),
            format_number(organ.worst_bed, 3),
            format_number(organ.tolerated_bed, 3),
            f"{organ.worst_alpha_beta:.4g}",
            f"{organ.shadow_price:.4g}" if has_prices else f"{100 * organ.load:.1f}%",
            "over" if not organ.feasible else "binds" if organ.binding else "",
        ]
        for organ in organs
    ]
    last = "Shadow price" if has_prices else "Load"
    legend = (
        "A shadow price is the effect that 1 Gy more of limit buys."
        if has_prices
        else "The load is the largest share of its limit at any alpha/beta."
    )
    header = ["Organ", "Dose", "Worst BED", "Limit", "At alpha/beta", last, ""]
    return [Table(header, rows, "lrrrrrl"), f"Doses in Gy. {legend}"]
