# A worked example of a front: what the 1 kHz filter of filter.yaml gains for more current.
# Needs ngspice.
function:
  name: filter-front
  command: [ngspice, -b, filter.cir]
  templates: {filter.cir: filter.cir.in}
  timeout: 1m
  variables:  # the E12 series of resistors, and the E6 series of capacitors
    R1: &resistors [4.7e3, 5.6e3, 6.8e3, 8.2e3, 10e3, 12e3, 15e3, 18e3, 22e3, 27e3, 33e3, 39e3, 47e3, 56e3, 68e3]
    R2: *resistors
    C1: &capacitors [1e-9, 1.5e-9, 2.2e-9, 3.3e-9, 4.7e-9, 6.8e-9, 10e-9, 15e-9, 22e-9, 33e-9, 47e-9]
    C2: *capacitors
    Re: [1e3, 1.2e3, 1.5e3, 1.8e3, 2.2e3, 2.7e3, 3.3e3, 3.9e3, 4.7e3, 5.6e3, 6.8e3, 8.2e3, 10e3, 12e3, 15e3,
      18e3, 22e3, 27e3, 33e3]
  outputs:
    current: 'current\s*=\s*(\S+)'  # from the supply, in mA
    gain: 'gain\s*=\s*(\S+)'        # at 50 Hz, in dB
    cutoff: 'cutoff\s*=\s*(\S+)'    # in Hz
    peak: 'peak\s*=\s*(\S+)'        # the highest response above that gain, in dB
    leak: 'leak\s*=\s*(\S+)'        # the same from 10 kHz up
  objectives: {current: min, leak: min}
  constraints:
    gain: {min: -0.3}
    cutoff: {min: 950, max: 1050}
    peak: {max: 0.3}
algorithm: nrsa-model
budget: 150
