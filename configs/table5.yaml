# Table V: ASA's best fitness for each c. The paper describes it, and does not print it.
paper_table: V
function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
dimension: 40
algorithm: asa
trials: 100
budget: 40001  # the start and 40,000 generations
sweep:
  c: {from: 1, to: 10, step: 1}
