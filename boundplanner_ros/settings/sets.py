"""Settings of the search through convex sets."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting


@dataclass(frozen=True)
class SetSettings(Section):
    """The graph of convex sets and the reference path through it."""

    size_weight: float = setting(0.1, "", "Raising it favours large sets over short paths.", minimum=0.0, maximum=1.0)
    bias: float = setting(
        0.01, "m", "Cost of each change of set; raising it gives fewer sets.", minimum=1e-6, maximum=10.0
    )
    reach_weight: float = setting(
        4.0, "", "Raising it favours ways that pass on the arm's side of an obstacle.", minimum=0.0, maximum=100.0
    )
    turn_weight: float = setting(
        1.0, "m²/rad²", "Raising it spreads the tool's turn more evenly along the path.", minimum=0.001, maximum=100.0
    )
    clearance: float = setting(
        0.01, "m", "Extra clearance that the tool keeps at via-points where it can.", minimum=0.001, maximum=0.2
    )
    spiral_length: float = setting(0.1, "m", "Longest Euler spiral that rounds a corner.", minimum=0.0, maximum=1.0)
    max_sets: int = setting(25, "", "Sets grown before the joint-space search takes over.", minimum=2, maximum=500)
    refinements: int = setting(2, "", "Most rounds of growing new sets along a found path.", minimum=0, maximum=20)
    max_sequences: int = setting(6, "", "Most sequences of sets that one plan tries.", minimum=1, maximum=100)
