format: 1
extends: nv-paper
leakage: 0
t1: inf
field: 0 T
temperature_offset: 0 K
contrast: 0.4
photons: measured
nv_minus_fraction: measured
drift: none
measured:
  count_rate: {x: [1, 100], x_unit: MW/cm^2, y: [10, 1000], unit: Mcps}
  nv_minus_fraction: {x: [1, 10, 100], x_unit: MW/cm^2, y: [0.8, 0.45, 0.1], error: [0.01, 0.02, 0.01]}
