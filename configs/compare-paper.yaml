# Five algorithms on the paper's 24 cells, on the paper's grid. Needs the extra `peers`.
algorithm: [nrsa-plus, cma-es, dual-annealing, nrsa, random]
trials: 10
budget: 40001
params: {d: 100}
groups:
  - function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
    dimension: [30, 40]
  - function: [f11, f12, f13, f14]
    params: {d: 2000}
