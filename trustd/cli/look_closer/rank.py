"""`trustd rank` orders subjects from the best to deal with to the worst."""

from typing import Any

import click

from trustd.cli.connect import with_client
from trustd.cli.everyday.ask import manner_options
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_json, print_table
from trustd.client import endpoints, requests
from trustd.client.blocking import Client


@click.command()
@click.argument("subjects", nargs=-1, required=True)
@manner_options
@json_option
@with_client
def rank(client: Client, subjects: tuple[str, ...], as_json: bool, **manner: Any) -> None:
    """Order SUBJECTS from the one to deal with first to the one to deal with last."""
    names = Names(client)
    wanted = requests.AskMany(subjects=list(map(names.subject, subjects)), **manner)
    ranking = client.call(endpoints.RANK, wanted)
    if as_json:
        print_json(ranking)
        return
    print_table(
        ["subject", "verdict", "score", "confidence", "credibility"],
        [
            [
                names.shown(each.subject),
                "refused" if each.refused else each.verdict,
                each.score,
                each.confidence,
                each.credibility,
            ]
            for each in ranking.candidates
        ],
    )
