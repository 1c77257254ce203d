# The paper's spatial job:  qtwin run 06-spatial-maps -f examples/parameters/paper-size.yaml
size: 64
realisations: 64
seed: 1
