"""How a solve ends: its status, the errors and warnings, and the doubts of one that succeeded."""
