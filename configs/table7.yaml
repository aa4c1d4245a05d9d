# Table VII: the stability of NrSA over d, and of ASA over c.
paper_table: VII
algorithm: [nrsa, asa]
trials: 100
budget: 40001  # the start and 40,000 generations
sweep:
  d: {from: 60, to: 100, step: 10}
  c: {from: 1, to: 10, step: 1}
groups:
  - function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
    dimension: 40
  - function: [f11, f12, f13, f14]
    params: {d: 2000}  # for sweeps of other parameters, which start from this config
    sweep:
      d: {from: 1800, to: 2200, step: 100}
