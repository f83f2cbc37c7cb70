"""Many runs over a grid of parameters, kept in one table and drawn against the bounds."""
