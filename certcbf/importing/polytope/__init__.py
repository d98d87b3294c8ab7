"""A `tube` certificate from a polytope that a linear feedback should keep invariant."""
