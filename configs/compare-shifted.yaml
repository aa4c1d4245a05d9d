# The same as compare-paper, with the optima moved off the centre. Needs the extra `peers`.
instance: {from: 1, to: 5}  # each is another shift
budget: 40001
params: {d: 100}
x-scalable: &scalable
  function: [f1-shifted, f2-shifted, f3-shifted, f4-shifted, f5-shifted,
    f6-shifted, f7-shifted, f8-shifted, f9-shifted, f10-shifted]
  dimension: [30, 40]
x-planar: &planar
  function: [f11-shifted, f12-shifted, f13-shifted, f14-shifted]
  params: {d: 2000}
x-fast: &fast {algorithm: [nrsa-plus, nrsa, random], trials: 4}  # on each instance
x-slow: &slow {algorithm: [cma-es, dual-annealing], trials: 1}
groups:
  - <<: [*fast, *scalable]
  - <<: [*fast, *planar]
  - <<: [*slow, *scalable]
  - <<: [*slow, *planar]
