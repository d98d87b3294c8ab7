"""Cross-checks of a certificate against a plant and against a second prover."""
