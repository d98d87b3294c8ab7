"""The checks of docs/format.md once more, written in SMT-LIB and decided by Z3."""
