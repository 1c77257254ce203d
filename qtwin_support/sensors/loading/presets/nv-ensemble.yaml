# A pulsed ensemble in a Gaussian beam. Its coherence, its centres and its photons all follow from the material.
# "Illustrative" marks a plausible value, to be replaced by your own. It describes no measured device.
format: 1
sensor: nv

sequence: ramsey
tau: 4.63 us                    # ten beats of the 14N lines, which revive the fringe
dead_time: 6 us                 # illustrative
t2_star: material
nitrogen: 1 ppm                 # illustrative
carbon13: 0.01 %                # illustrative: isotopically purified
strain_broadening: 20 kHz       # illustrative
field_spread: 0.3 uT            # illustrative
t2: material
broadening: static
hyperfine: 14N                  # as for 99.6 % of centres
t1: 3 ms                        # illustrative
centres: material
nv_yield: 10 %                  # illustrative
thickness: 100 um               # illustrative
orientations: 4                 # as in most bulk diamond
laser_power: 0.5 W              # illustrative
beam_diameter: 50 um            # illustrative: at 1/e^2
beam_profile: gaussian
leakage: -50 dB                 # illustrative
collection: 10 %                # illustrative
contrast: model                 # a measured one is taken as it is, with nv_minus_fraction: 1
nv_minus_fraction: 0.73         # sourced: the brighter diamond of Leclerc et al. (2026), in weak light
readout_window: 1.5 us          # illustrative
reference: beam                 # illustrative
field: 0 nT                     # illustrative
bias_field: 3 mT                # illustrative: along one of the four axes
temperature: 298 K              # illustrative
temperature_offset: 20 mK       # illustrative
readout: optical
cycled_readout: optical
start: steady
calibration: device

drift: {field: 10 nT, laser_power: 1 %, t2_star: 2 %, temperature_offset: 20 mK}    # illustrative

# Technical noise is off. These illustrative lines would switch it on:
# noise:
#   ambient: {kind: white, asd: 10 pT/sqrt(Hz)}
#   phase: {kind: ou, rms: 3 mrad, corner: 200 kHz, cutoff: 100 MHz}
#   laser: {kind: white, psd: -130 dB/Hz}
