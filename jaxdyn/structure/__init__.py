"""Structure that no local bifurcation explains: tongues, closed curves, manifolds and crises."""
