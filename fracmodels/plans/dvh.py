"""The structures of one plan, and how they are listed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fracmodels.plans.names import find
from fracmodels.plans.notation import Metric, parse_metric
from fracmodels.plans.structures import Structure
from fracmodels.support import fields
from fracmodels.support.display import Block, Result, Table, format_number
from fracmodels.support.errors import InputError, error_context, quote_value


@dataclass(frozen=True)
class Dvh(Result):
    """The structures of one plan. `dvh["cord"]` finds one in any letter case.

    `prescription_dose` is None if the doses are in percent of it. `empty` names the structures
    that have no volume.
    """

    structures: tuple[Structure, ...]
    prescription_dose: float | None
    empty: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Structure:
        distinct = list(dict.fromkeys(self.structures))
        return distinct[find("structure", name, [item.name for item in distinct])]

    def __iter__(self) -> Iterator[Structure]:
        return iter(self.structures)

    def metric(self, metric: str) -> dict[str, float | None]:
        """A value such as `D0.03cc`, `Dmean` or `V20Gy` for each structure, by its name.

        A dose is in Gy and a volume in percent, unless a unit follows: `V20Gy[cc]`. The value is
        None where it needs a volume in cc that is not known, or more than the structure has.
        """
        with error_context(f"metric = {quote_value(metric)}"):
            parsed = parse_metric(metric)
            return {item.name: self._measure(parsed, item) for item in self.structures}

    def _measure(self, metric: Metric, structure: Structure) -> float | None:
        cc = structure.volume_cc
        if metric.kind == "V":
            sparing = float(metric.amount) / self._prescription_in(metric.amount_unit)
            share = float(structure.share_reaching(sparing))
            return 100 * share if metric.unit != "cc" else None if cc is None else share * cc
        whole = self._prescription_in(metric.unit or "gy")
        if metric.kind != "D":
            return whole * (structure.max if metric.kind == "max" else structure.mean)
        if metric.amount_unit == "percent":
            return whole * structure.at_volume(volume_percent=float(metric.amount))
        if cc is None or metric.amount > cc:
            return None
        return whole * structure.at_volume(volume_cc=float(metric.amount))

    def _prescription_in(self, unit: str) -> float:
        if unit == "percent":
            return 100
        if self.prescription_dose is None:
            raise InputError("the plan's doses are relative. Set prescription_dose, in Gy.")
        return self.prescription_dose * (100 if unit == "cgy" else 1)

    def to_dict(self, metrics: Sequence[str] = ()) -> dict[str, Any]:
        """With `metrics`, each structure also has those, under that key."""
        values = {text: self.metric(text) for text in fields.sequence("metrics", metrics)}
        structures = [structure.to_dict() for structure in self.structures]
        for item in structures if values else ():
            item["metrics"] = {text: by_name[item["name"]] for text, by_name in values.items()}
        return {
            "prescription_dose": self.prescription_dose,
            "structures": structures,
            "empty": list(self.empty),
        }

    def _blocks(self, metrics: Sequence[str] = ()) -> list[Block]:
        rows = [
            [
                s.name,
                *(f"{v:.4f}" for v in (s.max, s.mean, s.mean_square)),
                format_number(s.volume_cc, 2),
            ]
            for s in self.structures
        ]
        of = f" of {self.prescription_dose:g} Gy" if self.prescription_dose else ""
        return [
            f"Sparing factors: dose over the prescription{of}",
            Table(["Structure", "Max", "Mean", "Mean square", "Volume (cc)"], rows, "lrrrr"),
            *self._range_blocks(),
            *self._metric_blocks(metrics),
            f"Without volume: {', '.join(self.empty)}" if self.empty else "",
        ]

    def _range_blocks(self) -> list[Block]:
        rows = []
        for structure in self.structures:
            if structure.scenarios:
                factors = [
                    (s.max, s.mean, s.mean_square) for s in (structure, *structure.scenarios)
                ]
                ranges = (f"{min(v):.4f} to {max(v):.4f}" for v in zip(*factors, strict=True))
                rows.append([structure.name, *ranges])
        table = Table(["Structure", "Max", "Mean", "Mean square"], rows, "lrrr")
        return ["Their range, with the uncertainty plans", table] if rows else []

    def _metric_blocks(self, metrics: Sequence[str]) -> list[Block]:
        if not metrics:
            return []
        columns = [self.metric(text) for text in metrics]
        rows = [
            [s.name, *("-" if (v := column[s.name]) is None else f"{v:.2f}" for column in columns)]
            for s in self.structures
        ]
        lacking = any(None in column.values() for column in columns)
        return [
            Table(["Structure", *map(_title, metrics)], rows, "l" + "r" * len(metrics)),
            "A dash: the structure is smaller, or its volume in cc is not known."
            if lacking
            else "",
        ]


def _title(text: str) -> str:
    metric = parse_metric(text)
    usual = "%" if metric.kind == "V" else "Gy"
    return text.strip() if metric.unit else f"{text.strip()} ({usual})"
