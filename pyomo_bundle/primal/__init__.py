"""From aggregates to checked solutions and proofs of optimality."""
