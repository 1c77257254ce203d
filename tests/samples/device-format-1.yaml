format: 1
extends: nv-lab
name: Sample of format 1
t2_star: 2.4 us
leakage: -45 dB
drift: {temperature_offset: 20 mK, t2_star: 2 %}
drift_correlation: {leakage+temperature_offset: 0.5}
