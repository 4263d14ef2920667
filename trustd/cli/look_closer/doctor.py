"""`trustd doctor` examines a node, and says how to mend what is wrong."""

import os
import sys

import click

from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_finding, print_json
from trustd.daemon.doctor.examination import examine
from trustd.store.home import Home


@click.command()
@json_option
@home_option
def doctor(home: Home, as_json: bool) -> None:
    """Say why this node has no peers, or what else is wrong, and what to do. Exits with 1 on a problem."""
    findings = list(examine(home, os.environ))
    healthy = all(each.level != "problem" for each in findings)
    if as_json:
        print_json({"healthy": healthy, "findings": findings})
    else:
        for each in findings:
            print_finding(each.level, each.detail, each.advice)
    sys.exit(0 if healthy else 1)
