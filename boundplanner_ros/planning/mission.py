"""The earlier name of `goal.GoalState`."""

from boundplanner_ros.goal import GoalState

MissionState = GoalState
