"""`verify` and `check-certificate`."""

import sys

import click

import fracmodels as fm
from fracmodels.checks.verify import ALL_CHECKS, CHECKS, TOLERANCE
from fracmodels.cli import common
from fracmodels.support.errors import InputError


@click.command()
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="M",
    help=f"Only these, beside analytic: {', '.join(ALL_CHECKS[1:])}. The last two run "
    "only when named. Repeatable.",
)
@click.option("--tolerance", default=TOLERANCE, help="The relative difference allowed.")
@common.time_limit_option
@common.json_option
@common.problem_argument
def verify(
    problem: fm.Problem,
    methods: tuple[str, ...],
    tolerance: float,
    time_limit: float,
    as_json: bool,
) -> None:
    """Compare every method, at every number of fractions.

    \b
    Example:
      fracmodels verify head-and-neck
    """
    with common.progress_bar("Verifying") as bar:
        report = fm.verify(
            problem,
            methods=methods or CHECKS,
            tolerance=tolerance,
            time_limit=time_limit,
            progress=bar,
        )
    common.show(report, as_json)
    sys.exit({"agree": 0, "disagree": common.FAILED}.get(report.verdict, common.INCONCLUSIVE))


@click.command("check-certificate")
@click.argument("file")
@common.json_option
def check_certificate(file: str, as_json: bool) -> None:
    """Check a certificate in rational arithmetic.

    \b
    Example:
      fracmodels solve head-and-neck --certificate proof.json
      fracmodels check-certificate proof.json
    """
    try:
        result = fm.check_certificate(file)
    except InputError as error:
        if as_json:
            common.show(fm.CertificateCheck(False, str(error)), as_json)
        raise
    common.show(result, as_json)
    sys.exit(0 if result.valid else common.FAILED)
