from xml.etree import ElementTree

from tests.support.processes import run_edgectl


def labels(path):
    return set(ElementTree.parse(path).getroot().itertext())


def test_it_prints_the_table_and_draws_both_figures(tmp_path):
    result = run_edgectl("paper", "--out", tmp_path, "--draws", 2)
    assert result.returncode == 0, result.stderr
    assert "400 = V_max" in result.stdout
    assert {"offline optimum", "optimum + B/V"} <= labels(tmp_path / "cost-against-v.svg")
    traced = {"V = 10", "V = 300", "V = 800", "B_min(t) to B_max(t)"}
    assert traced <= labels(tmp_path / "state-of-charge.svg")
