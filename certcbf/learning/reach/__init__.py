"""The learner of the rule `reach`."""
