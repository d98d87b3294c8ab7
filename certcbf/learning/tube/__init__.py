"""The learner of the rule `tube`: the states that have a safe plan. docs/tube.md describes it."""
