"""A `theorem1` certificate from the arrays that another tool left."""
