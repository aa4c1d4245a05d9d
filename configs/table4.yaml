# NrSA's archive size: Table IV in the paper's text, Table VI in its print.
paper_table: IV
algorithm: nrsa
trials: 100
budget: 40001  # the start and 40,000 generations
params: {d: 100, lambda: 0.9}
groups:
  - function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
    dimension: [30, 40]
  - function: [f11, f12, f13, f14]
    params: {d: 2000}
