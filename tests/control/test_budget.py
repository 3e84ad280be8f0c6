import pytest

from pyomo_bundle.control.budget import Budget, LimitReached


def test_a_deterministic_part_ends_by_work_alone():
    whole = Budget(deterministic=True)
    part = whole.part(2.0)
    part.part(5.0).charge(1.5)
    assert (whole.spent, part.remaining) == pytest.approx((1.5, 0.5))
    assert part.affords(0.4) and not part.affords(0.6)
    whole.charge(0.5)
    with pytest.raises(LimitReached):
        part.check()
    whole.check()


def test_work_apart_is_not_seen_until_it_is_charged():
    part = Budget(deterministic=True).part(1.0)
    apart = part.apart()
    apart.charge(3.0)
    assert (part.remaining, apart.spent) == pytest.approx((1.0, 3.0))


@pytest.mark.parametrize("deterministic", [False, True])
def test_a_part_ends_with_the_whole_but_not_the_other_way_round(deterministic):
    whole = Budget(3600, deterministic)
    whole.part().cancel()
    parts = whole.part(60), whole.apart()
    assert all(part.remaining for part in parts)
    whole.cancel()
    assert not any(part.remaining for part in parts)
    assert not Budget(0, deterministic).part(60).remaining
