"""`learn`, with a folder for each rule. Learners work in floating point and are never trusted."""
