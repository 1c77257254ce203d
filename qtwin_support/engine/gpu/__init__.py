"""The GPU back ends. They are checked on the host against the CPU, and have not yet run on a GPU."""
