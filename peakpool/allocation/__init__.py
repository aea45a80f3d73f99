"""The split of a pool's cost: Shapley value, core check and fairness LP."""
