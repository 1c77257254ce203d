# A made-up bench whose modulator warms the diamond, so that leakage and temperature drift together.
format: 1
extends: nv-lab
name: Leaky modulator
t2_star: 2.4 us
tau: 1.5 us
laser_power: 5 mW
leakage: -25 dB
drift: {leakage: 30 %, temperature_offset: 50 mK}
drift_correlation: {leakage+temperature_offset: 0.8}
