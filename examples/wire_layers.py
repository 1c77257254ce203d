"""Write the field of a 0.2 mA wire on the four NV axes, as layers for `qtwin map`.

python examples/wire_layers.py
qtwin map nv-lab --layer field=wire.nc:111:T --plot wire.png
"""

import numpy as np

from qtwin_support.sensors.nv import wire_field

pixels = np.linspace(-30e-6, 30e-6, 64)
field = wire_field(0.2e-3, pixels, pixels, height=10e-6, angle=np.radians(20))
layers = field.to_dataset("axis")
for layer in layers.values():
    layer.attrs["units"] = "T"
layers.to_netcdf("wire.nc", engine="h5netcdf")
