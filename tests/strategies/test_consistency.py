"""The short form of `python -m evaluation consistency`."""

from itertools import islice

from evaluation import consistency


def test_no_answer_contradicts_another():
    found = consistency.survey(range(3, 4), 16, ("fused",))
    assert len(found) == 9 and not [name for name, ratio in found.items() if not consistency.holds(name, ratio)]


def test_the_default_is_no_lower_than_a_closed_form_on_torch():
    for name, ratio in islice(consistency.ratios(consistency.draw_case(1, 8, "torch")), 3):
        assert name == consistency.STRICT[0] and consistency.holds(name, ratio)


def test_proportional_fairness_serves_an_overloaded_system_that_max_min_barely_serves():
    case = consistency.draw_case(10, 48, "fused")
    level, fair = (case.solve(fairness=kind) for kind in ("max-min", "proportional"))
    served = level.objective > consistency.NO_RATE * level.rates.intended.amax(1)
    assert served.any() and (fair.objective >= 0.999 * level.objective)[served].all()
