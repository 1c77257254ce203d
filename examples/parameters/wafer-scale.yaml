# A quarter of a million pixels, 64 times the paper's job. The result takes 1.3 GB.
size: 512
realisations: 64
seed: 1
backend: auto
executor: dask
