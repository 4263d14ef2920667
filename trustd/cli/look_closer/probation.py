"""`trustd probation` lists those who are on probation."""

import click

from trustd.cli.connect import with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_json, print_table
from trustd.client import endpoints
from trustd.client.blocking import Client


@click.command()
@json_option
@with_client
def probation(client: Client, as_json: bool) -> None:
    """List the newcomers on probation. `ask --model cfmbrf` about a stranger starts one."""
    found = client.call(endpoints.PROBATIONS)
    if as_json:
        print_json(found)
    else:
        shown = Names(client).shown
        rows = [
            [
                shown(each.subject),
                each.tests,
                "send test jobs" if each.first_impression is None else "over",
                each.first_impression,
            ]
            for each in found.probations
        ]
        print_table(["subject", "tests", "state", "first impression"], rows)
