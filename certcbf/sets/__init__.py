"""A checked certificate put to work: its set, its policy and the safety filter."""
