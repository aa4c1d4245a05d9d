# How much of Table II is left when the optimum leaves the centre, and then the grid? See `--table bias`.
algorithm: [nrsa, asa]
budget: 40001
params: {d: 100}
x-moved: &moved {instance: {from: 1, to: 30}, trials: 1}  # each trial has another move
x-planar: &planar {params: {d: 2000}}
x-scalable: &scalable {dimension: [30, 40]}
groups:
  - <<: *scalable
    function: [f1, f2, f3, f4, f5, f6, f7, f8, f9, f10]
    trials: 30
  - <<: *planar
    function: [f11, f12, f13, f14]
    trials: 30
  - <<: [*scalable, *moved]
    function: [f1-shifted, f2-shifted, f3-shifted, f4-shifted, f5-shifted,
      f6-shifted, f7-shifted, f8-shifted, f9-shifted, f10-shifted,
      f1-offgrid, f2-offgrid, f3-offgrid, f4-offgrid, f5-offgrid,
      f6-offgrid, f7-offgrid, f8-offgrid, f9-offgrid, f10-offgrid]
  - <<: [*planar, *moved]
    function: [f11-shifted, f12-shifted, f13-shifted, f14-shifted,
      f11-offgrid, f12-offgrid, f13-offgrid, f14-offgrid]
