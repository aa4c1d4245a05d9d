# Three readings of the paper's NrSA, beside its published fitness and archive sizes.
paper_table: II-NRSA
algorithm:
  - {name: nrsa, label: Our reading}
  - {name: nrsa, label: Cooling every 500, n_g: 500}  # the N_g that the paper gives for ASA
  - {name: nrsa, label: Floor at 0.01 (fit), t_min: 0.01}  # fitted to the published 2-D archives
trials: 100
budget: 40001  # the start and 40,000 generations
params: {d: 100}
groups:
  - function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
    dimension: [30, 40]
  - function: [f11, f12, f13, f14]
    params: {d: 2000}
