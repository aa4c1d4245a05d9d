# Five algorithms on BBOB, on one grid, at 100·D and 1000·D calls. Needs the extra `peers`.
# On a grid, pycma's own stopping criteria fire late, so cma-es also restarts after 10 + 30·D/λ generations without a
# new best, where λ is the population. The local search of dual-annealing takes differences over one grid step.
function: [bbob-1, bbob-2, bbob-3, bbob-4, bbob-5, bbob-6, bbob-7, bbob-8, bbob-9, bbob-10, bbob-11, bbob-12,
  bbob-13, bbob-14, bbob-15, bbob-16, bbob-17, bbob-18, bbob-19, bbob-20, bbob-21, bbob-22, bbob-23, bbob-24]
dimension: [5, 10, 20]
instance: {from: 1, to: 8}  # nrsa-plus was developed on instances 101 to 105
trials: 1                   # on each instance
algorithm: [nrsa-plus, cma-es, dual-annealing, nrsa, random]
budget_per_dimension: [100, 1000]
params:
  d: 100
  local_search: false  # on these grids and budgets dual annealing ranks better without it
