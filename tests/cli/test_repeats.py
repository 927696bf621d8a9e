import click
import pytest

from fracmodels.cli.commands import commands


def single_options(command=commands, path=()):
    for option in command.params:
        if isinstance(option, click.Option) and not option.multiple:
            yield path, option
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from single_options(command.get_command(None, name), (*path, name))


def test_no_option_of_any_command_drops_a_value(cli):
    tried = set()
    for path, option in single_options():
        flag = option.opts[0]
        if option.secondary_opts:
            run, said = cli(*path, flag, option.secondary_opts[0]), "contradict each other"
        elif not option.is_flag:
            run, said = cli(*path, flag, "1", f"{flag}=2"), 'given as "1" and as "2"'
        else:
            continue
        assert run.status == 2 and flag in run.err and said in run.err, (path, flag)
        tried.add(" ".join([*path, flag]))
    assert {"solve --delta", "bench run --out", "sparing --check-prescription"} <= tried


def test_an_option_may_be_repeated_with_the_same_value(cli):
    run = cli("solve", "head-and-neck", "--json", "--fractions", 3, "--json", "--fractions", 3)
    assert run.json["fractions"] == 3


def test_a_repeatable_option_keeps_every_value(cli):
    run = cli("sweep", "head-and-neck", "--delta", 0, "--delta", 1, "--json")
    assert run.json["columns"]["delta"] == [0, 1]


def test_a_value_that_looks_like_a_flag_is_not_a_repeat(cli):
    run = cli("solve", "head-and-neck", "--method", "--delta", "--delta", 0.5)
    assert 'method = "--delta" is not known' in run.err


@pytest.mark.parametrize("line", ["solve --nonsense", "solve prostate --delta", "bench nonsense"])
def test_other_mistakes_keep_their_own_message(cli, line):
    run = cli(*line.split())
    assert run.status == 2 and line.split()[-1] in run.err


def test_a_solvers_option_with_two_values_is_refused(cli):
    twice = "--option", "scip:limits/nodes=1", "--option", "scip:limits/nodes=2"
    run = cli("bench", "run", "equal:2", "--solver", "scip", *twice, "--out", "results.csv")
    assert run.status == 2 and "is given two values" in run.err
