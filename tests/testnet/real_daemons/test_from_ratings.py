import json
import subprocess

from tests.daemons import TRUSTD
from trustd import Client
from trustd.client import endpoints

RATINGS = """SOURCE,TARGET,RATING,TIME
ann,bo,8,1300000000
ann,cy,-5,1300000100
ann,grocer,1,1300000200
bo,cy,6,1300000300
bo,fair,7,1300000400
bo,../di,9,1300000450
cy,fair,9,1300000500
cy,cheat,-10,1300000600
../di,cheat,-8,1300000700
../di,fair,4,1300000800
idle,cheat,10,1300009000
"""


def test_a_badly_rated_trader_comes_out_below_a_well_rated_one(tmp_path):
    (tmp_path / "ratings.csv").write_text(RATINGS)
    run = {"cwd": tmp_path, "check": True, "capture_output": True}
    words = "testnet up --dir . --nodes 4 --ratings ratings.csv --scale=-10:10 --detach"
    subprocess.run([*TRUSTD, *words.split()], **run)
    try:
        nodes = {node["name"]: node for node in json.loads((tmp_path / "testnet.json").read_text())["nodes"]}
        assert list(nodes) == ["ann", "bo", "cy", "../di"]
        ann = Client(nodes["ann"]["home"])
        for via in ("tnl", "flood", "overlay"):
            cheat, fair = (ann.ask(f"user:{name}", via=via) for name in ("cheat", "fair"))
            assert cheat.score < 0.5 < fair.score and cheat.observations == 0 and cheat.asked > 0
            assert {each.node for each in cheat.witnesses} == {nodes["cy"]["id"], nodes["../di"]["id"]}
        assert [(entry.name, entry.node) for entry in ann.call(endpoints.TNL).entries] == [
            ("bo", nodes["bo"]["id"])
        ]
    finally:
        subprocess.run([*TRUSTD, "testnet", "down", "--dir", "."], **run)
    assert (tmp_path / "ratings.csv").read_text() == RATINGS
