"""Special functions in logs: accurate in both tails and twice differentiable in every argument."""
