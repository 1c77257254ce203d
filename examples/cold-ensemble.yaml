# A made-up strained ensemble at 80 K, where the excited state needs its whole Hamiltonian.
format: 1
extends: nv-lab
name: Cold ensemble
temperature: 80 K
temperature_offset: 0 K
drift: {temperature_offset: 0 K}
excited_state: full
strain: 10 GHz
strain_angle: average
