"""The paper's section III: the optimal control problem and its real-time iteration."""
