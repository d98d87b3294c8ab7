"""The set where W <= 0 on a mesh, with its policy and its filter."""
