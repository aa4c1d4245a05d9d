# What is it worth not to revisit? Each algorithm runs with the archive and without, on the same grid.
x-large: &large
  function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
  dimension: [30, 40]
x-plane: &plane
  function: [f11, f12, f13, f14]
  params: {d: 2000}
x-scipy: &scipy  # it is a hundred times slower, and gets a shorter budget
  algorithm:
    - {name: dual-annealing, label: Dual + archive, non_revisiting: true, local_search: false}
    - {name: dual-annealing, label: Dual, local_search: false}
  trials: 10
  budget: 2000
algorithm:
  - nrsa
  - {name: nrsa, label: Walk, archive: false}
  - {name: nrsa, label: Walk + cache, archive: cache}  # a repeat costs no call, and is not redirected
  - {name: sa, label: SA + archive, non_revisiting: true}
  - {name: sa, non_revisiting: false}
  - {name: asa, label: ASA + archive, non_revisiting: true}
  - {name: asa, non_revisiting: false}
  - {name: random, label: Random + archive, non_revisiting: true}
  - random
trials: 30
budget: 40001
params: {d: 100}
groups:
  - *large
  - *plane
  - {<<: [*large, *scipy]}
  - {<<: [*plane, *scipy]}
