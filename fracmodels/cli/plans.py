"""`sparing`."""

import re
from typing import Any

import click

import fracmodels as fm
from fracmodels.cli import common
from fracmodels.support.errors import InputError


@click.command()
@click.argument("dvh")
@click.option(
    "--prescription-dose",
    type=float,
    metavar="GY",
    help="For the whole course; needed unless the file states it.",
)
@click.option("--plan-name", metavar="NAME", help="Which of the file's plans, or sheets.")
@click.option(
    "--structure",
    "structures",
    multiple=True,
    metavar="NAME",
    help="Only this structure. Repeatable.",
)
@click.option("--dose-unit", metavar="UNIT", help="Gy, cGy or percent, if the file does not say.")
@click.option("--volume-unit", metavar="UNIT", help="cc or percent, if the file does not say.")
@click.option(
    "--histogram", metavar="KIND", help="cumulative or differential, if the file does not say."
)
@click.option(
    "--check-prescription/--no-check-prescription",
    default=True,
    help="Refuse doses that cannot belong to the prescription.",
)
@common.json_option
def sparing(dvh: str, structures: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """List the sparing factors in a dose-volume histogram.

    DVH is an Eclipse text export, or a table in CSV, TSV or xlsx.

    \b
    Example:
      fracmodels example synthetic-plan --out plan
      fracmodels sparing plan/synthetic-plan.csv --prescription-dose 70
    """
    try:
        result = fm.read_dvh(dvh, structures=structures or None, **options)
    except InputError as error:  # here the keys of a [plan] are flags
        text = str(error).replace("turn check_prescription off", "add --no-check-prescription")
        keys = (
            rf"(?<= )({'|'.join(key for key in options if '_' in key)}|(?<=set )histogram)\b( =)?"
        )
        raise InputError(re.sub(keys, lambda match: common.flag(match[1]), text)) from None
    common.show(result, as_json)
