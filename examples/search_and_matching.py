"""In `SearchAndMatching` firms post vacancies, and households save against the risk of not finding a job."""

import jaxha as ha

if __name__ == "__main__":
    equilibrium = ha.solve(ha.models.SearchAndMatching())
    path = ha.transition(equilibrium, shocks=equilibrium.model.standard_shock(150))
    print(f"Unemployment is {equilibrium['u']:.2%}; after a rise in the rate, {path['u'].max():.2%}")
