# An ensemble under continuous light and microwaves, with a lock-in and a balanced detector.
# "Sourced" marks a value of Sekiguchi et al. (2024), arXiv:2309.04093, taken at second hand.
# "Illustrative" marks a plausible value, to be replaced by your own.
format: 1
sensor: nv

sequence: cw
linewidth: 0.48 MHz             # sourced: the full width at half depth
dip: 3 %                        # sourced
photocurrent: 6.4 mA            # sourced
reference: beam                 # sourced: balanced detection
modulation_frequency: 10 kHz    # illustrative
time_constant: 0.3 ms           # illustrative
field: 0 nT                     # illustrative
bias_field: 1 mT                # illustrative: along one of the four axes
orientations: 4                 # illustrative
temperature: 298 K              # illustrative
temperature_offset: 0 mK        # illustrative

# The measured line holds all that the rest would do. They matter once rabi or another sequence replaces it.
# There is no nucleus, as if each hyperfine line had a tone.
laser_power: 0.39 W             # sourced
beam_diameter: 200 um           # illustrative: the sourced 0.03 mm^3, over a path of 1 mm
beam_profile: gaussian
thickness: 1 mm                 # illustrative
nitrogen: 5.6 ppm               # sourced
nv_yield: 21 %                  # illustrative
nv_minus_fraction: 0.73         # illustrative
broadening: static
modulation: auto                # a sine, behind which a solved spin lags
t2: material
t2_star: 2 us                   # sourced
t1: 3 ms                        # illustrative
tau: 1 us                       # illustrative
dead_time: 100 us               # illustrative
readout: optical
cycled_readout: optical
start: steady

drift: {field: 10 nT, photocurrent: 1 %, temperature_offset: 20 mK}    # illustrative

# Technical noise is off. These illustrative lines would switch it on:
# noise:
#   ambient: {kind: white, asd: 10 pT/sqrt(Hz)}
#   laser: {kind: white, psd: -130 dB/Hz}
