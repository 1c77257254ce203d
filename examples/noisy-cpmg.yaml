# A made-up ensemble that senses an oscillating field through a spin bath, with imperfect pulses.
format: 1
extends: nv-lab
name: CPMG in a spin bath
t2_star: 100 us          # only what an echo cannot undo; the bath below does the rest
sequence: cpmg-8
tau: 10 us
signal_frequency: matched
rabi: 10 MHz
amplitude_error: 2 %
noise:
  field: {kind: ou, rms: 5 uT, corner: 50 kHz}
realisations: 2048
seed: 1
