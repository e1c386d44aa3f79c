"""How a solve ends: its status, the errors and warnings, its doubts, and what every result has."""
