# The paper's first application: the pose that lays one scan of a surface onto another.
function:
  name: registration
  python: applications.py:misalignment
  variables:
    roll: &tilt {low: -20, high: 20}  # degrees
    pitch: *tilt
    yaw: {low: -45, high: 45}
    x: &shift {low: -1, high: 1}
    y: *shift
    z: {low: -0.5, high: 0.5}
algorithm: [nrsa, asa, nrsa-plus, nrsa-model]
params: {d: 100}  # one grid for all but asa, which has none
trials: 8
budget: 240
