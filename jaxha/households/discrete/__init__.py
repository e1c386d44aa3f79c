"""The engine in discrete time: it solves any list of stages, and holds the recipes that are such lists."""
