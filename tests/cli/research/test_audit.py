import json

import pytest
from click.testing import CliRunner

from trustd.cli.main import main

RING = ["r0", "r1", "r2\x1b[31m"]
HONEST = [(f"h{rater}", f"00{shop}", 5) for rater in range(12) for shop in range(4)]
COLLUDING = [(liar, f"00{shop}", 1) for liar in RING for shop in range(4)] + [
    (one, other, 5) for one in RING for other in RING if one != other
]


@pytest.fixture
def audit(tmp_path):
    def run(rows, *flags, items=False):
        lines = [
            ("rater", "subject", "rating", "item"),
            *((*row, f"i{at % 3}") for at, row in enumerate(rows)),
        ]
        path = tmp_path / "ratings.csv"
        path.write_text("".join(",".join(map(str, line[: 3 + items])) + "\n" for line in lines))
        return CliRunner().invoke(main, ["audit", str(path), "--scale=1:5", *flags])

    return run


@pytest.mark.parametrize("items", [False, True])
@pytest.mark.parametrize("method", ["default", "paper"])
def test_subjects_are_scored_without_the_ring(audit, method, items):
    report = json.loads(audit(HONEST + COLLUDING, "--json", "--method", method, items=items).stdout)
    assert [ring["members"] for ring in report["rings"]] == [RING]
    subjects = {each["subject"]: each for each in report["subjects"]}
    shop, member = subjects["000"], subjects["r0"]
    assert (shop["score"], shop["plain_mean"], shop["raters"], shop["ignored"]) == (1, 0.8, 12, 3)
    assert (member["low"], member["score"], member["high"], member["ring"]) == (0, 0.5, 1, 1)


def test_the_interval_narrows_with_more_raters_and_ignores_self_ratings(audit):
    rows = [("a", "rare", 4), ("rare", "rare", 5), *((f"h{rater}", "common", 4) for rater in range(20))]
    common, rare = json.loads(audit(rows, "--json").stdout)["subjects"]
    assert (
        rare["low"] < common["low"] < common["score"] == rare["score"] == 0.75 < common["high"] < rare["high"]
    )


def test_text_shows_the_evidence_and_no_control_characters(audit):
    text = audit(HONEST + COLLUDING).stdout
    assert "Ring 1: 3 accounts" in text
    assert "members: r0, r1, r2\\x1b[31m" in text
    assert "slanders: 000, 001, 002, 003" in text


def test_a_clean_file_says_so(audit):
    assert audit(HONEST).stdout.endswith("No rings found.\n")


@pytest.mark.parametrize("value", ["nan", 9])
def test_a_bad_rating_is_an_error(audit, value):
    result = audit([*HONEST, ("a", "b", value)])
    assert result.exit_code == 1
    assert "Error" in result.stderr


def test_composed_and_decomposed_accents_make_one_person(audit):
    rows = [("Jos\u00e9", "caf\u00e9", 5), ("Jose\u0301", "cafe\u0301", 5), ("ann", "cafe\u0301", 1)]
    (only,) = json.loads(audit(rows, "--json").stdout)["subjects"]
    assert (only["subject"], only["raters"]) == ("caf\u00e9", 2)
