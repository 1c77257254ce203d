# One centre in natural diamond, under a confocal microscope, read by a photon counter.
# "Illustrative" marks a plausible value, to be replaced by your own. It describes no measured device.
format: 1
sensor: nv

sequence: ramsey
tau: 1.389 us                   # three beats of the 14N lines, which revive the fringe
dead_time: 3 us                 # illustrative: 2 us of laser, and 1 us for the singlet to empty
t2_star: 2 us                   # illustrative
stretch: 2                      # illustrative: a slow bath of nuclei gives a Gaussian decay
t2: 300 us                      # illustrative
t2_stretch: 3                   # illustrative
hyperfine: 14N                  # as for 99.6 % of centres
carbon13: 1.1 %                 # natural carbon: an echo collapses, and revives every 62 us at this bias
t1: 3 ms                        # illustrative
centres: 1                      # by definition
count_rate: 150e3 /s            # illustrative
contrast: 30 %                  # illustrative: 1 - dark/bright, as measured
laser_power: 0.2 mW             # illustrative: the centre saturates at 0.22 mW
cross_section: 3.1e-17 cm^2     # sourced: Wee et al. (2007), as quoted by Barry et al. (2020)
leakage: -50 dB                 # illustrative
field: 0 nT                     # illustrative
bias_field: 3 mT                # illustrative
temperature: 298 K              # illustrative
temperature_offset: 20 mK       # illustrative
readout: optical
cycled_readout: optical
start: steady
calibration: device

drift: {count_rate: 5 %, field: 10 nT, t2_star: 2 %, temperature_offset: 20 mK}    # illustrative

# Technical noise is off. These illustrative lines would switch it on:
# noise:
#   ambient: {kind: white, asd: 10 pT/sqrt(Hz)}
#   temperature_offset: {kind: ou, rms: 10 mK, corner: 0.1 Hz}
