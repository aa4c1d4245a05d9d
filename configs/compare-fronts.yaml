# Several objectives: nrsa-model against NSGA-II and TPE on design problems, by hypervolume.
x-two: &two {f1: min, f2: min}
x-three: &three {f1: min, f2: min, f3: min}
x-limits: &limits {g1: {max: 0}, g2: {max: 0}}
x-plate: &plate {low: 1, high: 3}
function:
  - python: front_problems.py:four_bar_truss
    variables: {a1: *plate, a2: {low: 1.415, high: 3}, a3: {low: 1.415, high: 3}, a4: *plate}
    objectives: *two
  - python: front_problems.py:two_bar_truss
    variables: {left: {low: 1.0e-5, high: 0.01}, right: {low: 1.0e-5, high: 0.01}, height: *plate}
    objectives: *two
    constraints: *limits
  - python: front_problems.py:welded_beam
    variables:
      weld: {low: 0.125, high: 5}
      joint: {low: 0.1, high: 10}
      height: {low: 0.1, high: 10}
      width: {low: 0.125, high: 5}
    objectives: *two
    constraints: *limits
  - python: front_problems.py:disc_brake
    variables:
      inner: {low: 55, high: 80}
      outer: {low: 75, high: 110}
      force: {low: 1000, high: 3000}
      surfaces: {low: 11, high: 20, type: int}
    objectives: *two
    constraints: *limits
  - python: front_problems.py:crashworthiness
    variables: {a: *plate, b: *plate, c: *plate, d: *plate, e: *plate}
    objectives: *three
  - python: front_problems.py:tube
    variables:
      material: [steel, aluminium, titanium]
      section: [round, square]
      size: {low: 20, high: 100}
      wall: {low: 1, high: 8}
    objectives: *three
    constraints: *limits
algorithm: [nrsa-model, nsga2, tpe, random]
budget_per_dimension: [10, 25]
trials: 5
