"""Choose one of several plans, by a label that does not identify the patient."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from fracmodels.plans.dicom.finding import File
from fracmodels.plans.dicom.summing import Match
from fracmodels.plans.messages import EXPORT_SUM
from fracmodels.plans.names import folded
from fracmodels.support.errors import InputError, quote_value

_MAX_LISTED = 24
_PATIENT = ("PatientName", "PatientID", "OtherPatientIDs", "OtherPatientNames", "AccessionNumber")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NUMBER_OR_DATE = re.compile(
    r"\d{5}|\d([-./_ ])\d+\1\d|\d/\d|(19|20)\d\d"
    rf"|\d[\W_]?({_MONTHS})|(?<![a-z])({_MONTHS})[a-z]*[\W_]?\d"
)


def choose(matches: list[Match], plan_name: str | None) -> Match:
    if plan_name is None:
        if len(matches) == 1:
            return matches[0]
        if len({match.error for match in matches}) == 1 and matches[0].error:
            return matches[0]  # every choice would give this error
    names = _labels(matches)
    if plan_name is not None:
        # A plan's own label is accepted, even if it cannot be printed.
        own = [match.plan.record.text("RTPlanLabel") if match.plan else "" for match in matches]
        for known in (list(map(folded, names)), list(map(folded, own))):
            if folded(plan_name) and known.count(folded(plan_name)) == 1:
                return matches[known.index(folded(plan_name))]
    listed = ", ".join(f'"{name}"' for name in names[:_MAX_LISTED])
    if len(names) > _MAX_LISTED:
        listed += f" and {len(names) - _MAX_LISTED} more"
    if len({match.doses for match in matches}) > 1:
        listed += ". Or give the plan's RTDOSE in place of the folder"
    if plan_name is None:
        hint = f" {EXPORT_SUM}" if len({match.doses for match in matches}) > 1 else ""
        raise InputError(f"holds several plans. Set plan_name to one of: {listed}.{hint}")
    raise InputError(f"plan_name = {quote_value(plan_name)} is not there. Choose from: {listed}.")


def _labels(matches: list[Match]) -> list[str]:
    """Each plan's label, with the details that distinguish its doses and its structure sets."""
    files = {file for match in matches for file in match.files}
    words = {
        word
        for file in files
        for keyword in _PATIENT
        for word in re.findall(r"[^\W_]{2,}", file.record.text(keyword).casefold())
    }

    def anonymous(text: str) -> str:
        """Labels and file names are free text, and often hold a name, an ID, a date or a UID."""
        lower = text.casefold()
        may_identify = _NUMBER_OR_DATE.search(lower) or any(word in lower for word in words)
        return "" if may_identify or not text.isprintable() else text

    def stem(file: File | None) -> str:
        return anonymous(re.sub(r"(?i)\.dcm$", "", file.path.name)) if file else ""

    def label(file: File | None, keyword: str) -> str:
        return anonymous(file.record.text(keyword)) if file else ""

    def dose_type(match: Match) -> str:
        kind = match.doses[0].record.code("DoseType")
        return kind.lower() if kind in ("PHYSICAL", "EFFECTIVE") else ""

    names = [label(m.plan, "RTPlanLabel") or stem(m.doses[0]) or "plan" for m in matches]
    details: list[Callable[[Match], str]] = [
        dose_type,
        lambda match: stem(match.doses[0]),
        lambda match: stem(match.structure_set) or label(match.structure_set, "StructureSetLabel"),
    ]
    for detail in details:
        names = _disambiguated(names, [detail(match) for match in matches])
    while len(set(map(folded, names))) < len(names):
        names = _disambiguated(names, _ordinals(names), " ")
    return names


def _disambiguated(
    names: Sequence[str], details: Sequence[str], separator: str = " + "
) -> list[str]:
    """Add its detail to each name that is shared by matches with different details."""
    pairs = list(zip(names, details, strict=True))
    kinds = Counter(name for name, _ in {(folded(name), detail) for name, detail in pairs})
    return [
        name + separator + detail if detail and kinds[folded(name)] > 1 else name
        for name, detail in pairs
    ]


def _ordinals(names: Sequence[str]) -> list[str]:
    seen: Counter[str] = Counter()
    ordinals = []
    for name in map(folded, names):
        seen[name] += 1
        ordinals.append(str(seen[name]))
    return ordinals
