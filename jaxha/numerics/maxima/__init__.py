"""The global maximum of a few choices, in many states at once, with kinks, jumps and constraints."""
