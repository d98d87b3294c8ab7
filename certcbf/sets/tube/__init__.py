"""The states for which a plan exists: the shadow of a polytope in more dimensions."""
