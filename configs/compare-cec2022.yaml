# Our algorithms and four usual rivals on CEC 2022, at 10,000 and 100,000 calls. Needs the extra `peers`.
function: cec2022
dimension: 10
trials: 10  # the competition has 30, and 200,000 calls
budget_per_dimension: [1000, 10000]
target_error: 1e-8  # the competition counts this as solved
algorithm:
  - {name: nrsa-plus, d: 1e9}  # the finest grid, since the rivals have none
  - nrsa  # on the paper's grid, as its steps are one grid point long; no optimum of the suite lies on it
  - de
  - pso
  - l-shade
  - jso
