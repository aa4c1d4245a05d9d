# Table II: the best fitness of NrSA and ASA in the paper's 24 cells.
paper_table: II
algorithm: [nrsa, asa]
trials: 100
budget: 40001  # the start and 40,000 generations
params: {d: 100, lambda: 0.9, c: 3, n_a: 20, delta: 0.001}
groups:
  - function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
    dimension: [30, 40]
  - function: [f11, f12, f13, f14]
    params: {d: 2000}
