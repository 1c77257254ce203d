# A device in an even beam. With the cross-section of nv-paper, it must keep its numbers in released.json.
format: 1
sensor: nv
sequence: ramsey
tau: 3 us
dead_time: 50 us
t2_star: material
nitrogen: 1 ppm
carbon13: 0.01 %
strain_broadening: 20 kHz
field_spread: 0.3 uT
t2: 200 us
t1: 3 ms
centres: material
nv_yield: 10 %
thickness: 100 um
orientations: 4
laser_power: 1 W
beam_diameter: 50 um
leakage: -50 dB
collection: 10 %
contrast: model
readout_window: 5 us
reference: beam
field: 0 nT
bias_field: 3 mT
temperature: 298 K
temperature_offset: 20 mK
readout: optical
cycled_readout: optical
start: steady
drift: {field: 10 nT, laser_power: 1 %, t2_star: 2 %, temperature_offset: 20 mK}
cross_section: 2.0832402153640929e-22 m^2
