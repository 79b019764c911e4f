import seclm_torch as seclm
from evaluation.consistency import draw_case

H = seclm.Scenario().sample(256, snr_db=15, seed=1).H


def test_proportional_fairness_serves_a_user_whom_max_min_serves():
    level, fair = (seclm.solve(H[179], fairness=kind) for kind in ("max-min", "proportional"))
    assert fair.objective > 0.6 > level.objective > 0.03


def test_asking_next_to_nothing_for_one_user_costs_the_others_nothing():
    little, nothing = (seclm.solve(H[:32], fairness="max-min", weights=[1, 1, 1, weight]) for weight in (1e2, 1e5))
    assert (nothing.objective >= 0.999 * little.objective).all()


def test_counted_starts_get_no_more(caplog):
    caplog.set_level("DEBUG", "seclm_torch")
    seclm.solve(H[50], fairness="max-min", starts=1)
    assert "restarts" not in caplog.text


def test_a_user_who_cant_be_served_leaves_the_others_served():
    channels = H[:4].clone()
    channels[:, 3] = 0
    found, without = (seclm.solve(channels, fairness="max-min", weights=[1, 1, 1, weight]) for weight in (1, 0))
    assert not found.objective.any() and without.objective.min() > 1
    assert (found.rates.secrecy[:, :3].amin(1) >= 0.999 * without.objective).all()


def test_overloaded_max_min_does_not_end_with_a_user_squeezed_out():
    """Max-min's own 32 starts all end near no rate here, and only proportional fairness finds room for all."""
    H = seclm.Scenario(users=10, user_antennas=1).sample(400, snr_db=20, seed=12).H[[42, 150, 189]]
    assert seclm.solve(H, fairness="max-min").objective.mean() > 0.2


def test_a_looser_minimum_is_no_worse_in_an_overloaded_system():
    case = draw_case(10, 32, "fused")
    level = case.solve(fairness="max-min").rates.secrecy
    tight, loose = (case.solve(min_rate=share * level * (level > 1e-3)).objective for share in (0.8, 0.4))
    assert (loose >= 0.99 * tight - 1e-4).all()
