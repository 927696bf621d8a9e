"""`check`."""

import sys

import click

import fracmodels as fm
from fracmodels.cli import common


@click.command()
@click.option(
    "--schedule",
    required=True,
    help='Count x dose, "25x1.8+3x2"; total/count, "60Gy/20"; or a list of doses.',
)
@common.json_option
@common.problem_argument
def check(problem: fm.Problem, schedule: str, as_json: bool) -> None:
    """Check a schedule of your own against the limits.

    \b
    Example:
      fracmodels check head-and-neck --schedule "20x1.1"
    """
    assessment = fm.check(problem, schedule)
    common.show(assessment, as_json)
    sys.exit(0 if assessment.feasible else common.FAILED)
