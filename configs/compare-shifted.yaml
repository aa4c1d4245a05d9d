# The same as compare-paper, with the optima moved off the centre. Needs the extra `peers`.
algorithm: [nrsa-plus, cma-es, dual-annealing, nrsa, random]
instance: {from: 1, to: 10}  # each is another shift
trials: 1
budget: 40001
params: {d: 100}
groups:
  - function: [f1-shifted, f2-shifted, f3-shifted, f4-shifted, f5-shifted,
      f6-shifted, f7-shifted, f8-shifted, f9-shifted, f10-shifted]
    dimension: [30, 40]
  - function: [f11-shifted, f12-shifted, f13-shifted, f14-shifted]
    params: {d: 2000}
