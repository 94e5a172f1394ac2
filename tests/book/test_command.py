"""`python -m dqaem.experiments`, against the book's tables."""

import re
import subprocess
import sys

import pytest
import references as ref


def command(*arguments):
    line = [sys.executable, "-m", "dqaem.experiments", *arguments]
    return subprocess.run(line, capture_output=True, text=True)


def test_the_command_prints_the_books_tables_and_says_that_they_were_calibrated():
    done = command()
    *rates, steps = done.stdout.splitlines()
    pattern = r"(.{20}) +([\d.]+)%   95% interval ([\d.]+)% to ([\d.]+)%"
    printed = {x[1].strip(): x.groups()[1:] for x in (re.fullmatch(pattern, x) for x in rates)}
    assert len(printed) == 6
    for name, key in ("EM succeeds", "em"), ("DQAEM succeeds", "dqaem"):
        assert "{} % ({} to {})".format(*printed[name]) == ref.quoted("paper/table2", key)
    em, dqaem = (ref.quoted("paper/table3", key).split()[0] for key in ("em", "dqaem"))
    assert steps == f"iterations where both succeed: EM {em}, DQAEM {dqaem}"
    assert "calibrated" in done.stderr


@pytest.mark.parametrize(("argument", "code"), [("--help", 0), ("--beads=1", 2), ("extra", 2)])
def test_the_command_answers_help_and_refuses_what_it_does_not_know(argument, code):
    done = command(argument)
    assert done.returncode == code
    assert (done.stdout + done.stderr).startswith("usage: python -m dqaem.experiments")
    assert "both succeed" not in done.stdout
