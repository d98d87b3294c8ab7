"""Problems: sets, bounds, models and data, from files or from Python."""
