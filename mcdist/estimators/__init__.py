"""The limit equation's value, to a tolerance. `planner` runs a method and checks it; each method has one file."""
