# Few calls: nrsa-model and four others on instances that it was not developed on. Needs the extra `peers`.
algorithm: [nrsa-model, cobyqa, lq-cma-es, tpe, nrsa-plus]
budget_per_dimension: [10, 30]
groups:
  - function: [bbob-1, bbob-2, bbob-3, bbob-4, bbob-5, bbob-6, bbob-7, bbob-8, bbob-9, bbob-10, bbob-11,
      bbob-12, bbob-13, bbob-14, bbob-15, bbob-16, bbob-17, bbob-18, bbob-19, bbob-20, bbob-21, bbob-22,
      bbob-23, bbob-24]
    dimension: [5, 10]
    instance: [1, 2]
  - function: [f1-shifted, f2-shifted, f3-shifted, f4-shifted, f5-shifted, f6-shifted, f7-shifted,
      f8-shifted, f9-shifted, f10-shifted]
    dimension: 3
    instance: [1, 2]
  - function: [f11-shifted, f12-shifted, f13-shifted, f14-shifted]
    instance: [1, 2]
