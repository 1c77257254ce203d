"""How a solve is carried out: the reduction to blocks, and their propagation through each segment."""
