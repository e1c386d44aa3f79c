"""Users' files: parameters, income chains, shocks and observed series."""
