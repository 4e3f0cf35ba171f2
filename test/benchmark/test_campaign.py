"""A short run of the fault campaign, and proof that it would notice a missing guard."""

import campaign
import pytest


@pytest.mark.parametrize("seed", range(4))
def test_random_faults_break_no_part_of_the_rule(seed):
    result = campaign.run_episode(seed, goals=30)
    assert result.violations == []
    assert result.outcomes.total() == 30 and result.events.total() > 0 and result.shares[0] > 0.05


def test_nor_do_they_with_moving_goals_streams_and_evasion():
    result = campaign.run_episode(4, goals=16)
    assert result.violations == []
    assert len({outcome.split()[0] for outcome in result.outcomes}) >= 3 and result.events.total() > 0


@pytest.mark.parametrize(("guard", "finding"), [("limit-proof", "of its limit"), ("controller-state", "limit")])
def test_a_guard_that_is_switched_off_is_missed(guard, finding):
    assert finding in campaign.first_violation(guard, range(3))


@pytest.mark.parametrize(
    ("seed", "goals"),
    [
        pytest.param(170, 12, id="a controller restarted just short of the goal"),
        pytest.param(133, 35, id="a restarted driver that reports another posture"),
    ],
)
def test_rare_coincidences(seed, goals):
    assert campaign.run_episode(seed, goals=goals).violations == []
