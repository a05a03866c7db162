"""Published tables, traces and topologies, through the command line."""

import json

import numpy as np
import pytest
import tomli_w

TABLES = ["heart_scale", "wdbc.data", "ionosphere.data", "breast-cancer-wisconsin.data"]
TABLES.append("winequality-red.csv")
TRACES = ["detailed_list_of_contacts_Hospital.dat", "baboons_RFID_data.txt.gz"]
TRACES.append("out.sociopatterns-infectious")
TOPOLOGIES = ["Abilene.graphml", "Geant2012.graphml", "AttMpls.gml"]


@pytest.fixture
def public(shared, tmp_path):
    """Write a scenario with only the listed keys. Return it and what is expected of both files."""
    expected = json.loads((shared / "data" / "expected.json").read_text())

    def write(table, network):
        kind, folder = ("trace", "contacts") if network in TRACES else ("topology", "topologies")
        table, network = f"tables/{table}", f"{folder}/{network}"
        problem = {"data": str(shared / "data" / table), "center_target": False}
        settings = {
            "problem": problem | expected[table]["problem"],
            "network": {
                kind: str(shared / "data" / network),
                **expected[network].get("network", {}),
            },
        }
        (tmp_path / "public.toml").write_text(tomli_w.dumps(settings))
        return tmp_path / "public.toml", expected[table] | expected[network]

    return write


def assert_at_the_optimum(summary, expected):
    assert (summary["status"], summary["samples"]) == ("converged", expected["samples"])
    assert np.abs(np.array(list(summary["nodes"].values())) - expected["optimum"]).max() < 1e-4


@pytest.mark.parametrize("table", TABLES)
def test_a_table_converges_over_abilene(cli, public, table):
    scenario, expected = public(table, "Abilene.graphml")
    assert_at_the_optimum(cli("run", scenario, "--json").json, expected)


@pytest.mark.parametrize("network", TRACES + TOPOLOGIES)
def test_check_gives_a_networks_listed_figures(cli, public, network):
    scenario, expected = public("heart_scale", network)
    checked = cli("check", scenario, "--json", set=["rounds=100"]).json
    listed = [key for key in ("nodes", "links", "period", "B") if key in expected]
    assert [checked[key] for key in listed] == [expected[key] for key in listed]


@pytest.mark.parametrize(
    "keys", [[], ["faults.drop=0.2"], ["faults.drop=0.2", "protocol.sync=deadline"]], ids=str
)
def test_heart_scale_converges_over_the_baboon_trace(cli, public, keys):
    scenario, expected = public("heart_scale", "baboons_RFID_data.txt.gz")
    assert_at_the_optimum(cli("run", scenario, "--json", set=keys).json, expected)


def test_a_topologys_nodes_go_by_label_or_by_id(cli, public):
    scenario, _ = public("heart_scale", "Abilene.graphml")
    leaves = (
        '{node = 0, event = "leave", round = 0}, {node = "Seattle", event = "leave", round = 0}'
    )
    nodes = cli("run", scenario, "--json", set=["rounds=1", f"faults.node=[{leaves}]"]).json[
        "nodes"
    ]
    assert len(nodes) == 9 and not {"New York", "Seattle"} & nodes.keys()
