"""The stages of which a period in discrete time is made, and the moves of mass that they leave."""
