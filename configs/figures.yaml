# Figs. 2, 3 and 4: single runs of NrSA with every point recorded. Draw them with `nrsa plot`.
function: rastrigin
algorithm: nrsa
trace: true
groups:
  - {dimension: 2, budget: 120, params: {d: 20}}  # a grid coarse enough to show its cells
  - {dimension: 6, budget: 4001}
