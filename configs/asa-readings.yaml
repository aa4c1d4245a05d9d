# Three readings of the paper's ASA, beside its published column.
paper_table: II-ASA
function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
algorithm:
  - {name: asa, label: Printed ASA, quench: 1}
  - {name: asa, label: Quenched ASA, reanneal: false}  # Ingber's quenching, with Q = D
  - {name: sa, label: Fixed-step SA (fit), step: 0.05}  # the step is fitted to the published column
trials: 100
budget: 40001  # the start and 40,000 generations
groups:
  - {dimension: 30, params: {quench: 30}}
  - {dimension: 40, params: {quench: 40}}
  - {function: [f11, f12, f13, f14], params: {quench: 2}}
