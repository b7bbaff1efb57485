import pytest

from edgectl.backtest.paper import run_experiment


def test_the_experiment_gives_the_independently_worked_figures():
    experiment = run_experiment(draws=30)
    by_v = {result.v: result for result in experiment.fixed}
    saving = experiment.uncontrolled_per_hour - experiment.optimal_per_hour
    assert experiment.uncontrolled_per_hour == pytest.approx(13_500, rel=0.01)
    assert saving == pytest.approx(36.7, rel=0.03)
    for v, share in {10: 0.02, 100: 0.23, 300: 0.57, 400: 0.66, 800: 0.82}.items():
        assert by_v[v].share == pytest.approx(share, abs=0.03)
        assert by_v[v].cost_per_hour <= by_v[v].bound_per_hour
        assert (by_v[v].draws_out_of_bounds > 0) == (v > experiment.v_max)
    assert 0.85 <= experiment.tuned.share <= 0.93
    assert experiment.tuned.draws_out_of_bounds == 0
