# Five algorithms on the paper's 24 cells, on the paper's grid. Needs the extra `peers`.
budget: 40001
params: {d: 100}
x-scalable: &scalable
  function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
  dimension: [30, 40]
x-planar: &planar
  function: [f11, f12, f13, f14]
  params: {d: 2000}
x-fast: &fast {algorithm: [nrsa-plus, nrsa, random], trials: 20}
x-slow: &slow {algorithm: [cma-es, dual-annealing], trials: 5}  # these take most of the time
groups:
  - <<: [*fast, *scalable]
  - <<: [*fast, *planar]
  - <<: [*slow, *scalable]
  - <<: [*slow, *planar]
