# Few calls, with constraints, on problems that nrsa-model was not developed on. Needs the extra `peers`.
algorithm: [nrsa-model, cobyqa, lq-cma-es, tpe, nrsa-plus]
budget_per_dimension: [30, 100]
groups:
  - function: [welded-beam, speed-reducer, three-bar-truss]
    trials: 5
  - function: [bbob-constrained-2, bbob-constrained-4, bbob-constrained-8, bbob-constrained-10,
      bbob-constrained-14, bbob-constrained-16, bbob-constrained-20, bbob-constrained-22,
      bbob-constrained-26, bbob-constrained-28, bbob-constrained-32, bbob-constrained-34,
      bbob-constrained-38, bbob-constrained-40, bbob-constrained-44, bbob-constrained-46,
      bbob-constrained-50, bbob-constrained-52]
    dimension: 5
