"""The colours. Mechanisms take Okabe and Ito's first, which stay distinct under colour blindness."""

BLUE = "#0072B2"
ORANGE = "#E69F00"
VERMILLION = "#D55E00"
GREEN = "#009E73"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
# Three more, for budgets with every noise channel. Their yellow is too pale for a thin curve.
GOLD = "#CDBB00"
INDIGO = "#332288"
BROWN = "#8C510A"
# And three for the mechanisms of a measured device, and for the nitrogen nucleus.
WINE = "#882255"
TEAL = "#44AA99"
OLIVE = "#999933"
# For the losses of a real diamond: the beam, absorption, the lock-in, the drive, carbon-13 and strain.
FOREST = "#1B5E20"
SALMON = "#FA9A85"
NAVY = "#0B2545"
MINT = "#9BE3B4"
CHARCOAL = "#4F5D66"
SAND = "#E8D28A"
# For a vapour cell, which shares no colour with a diamond.
PETROL = "#00585E"
CRIMSON = "#C1121F"
PEACH = "#FFB59E"
SLATE = "#A9B8D6"
PLUM = "#6A1B8A"
PISTACHIO = "#B5D86B"
UMBER = "#5A3C00"
MAUVE = "#875A78"
AQUA = "#5FE0D0"
ROSE = "#FF8FD0"
LILAC = "#A58CF5"
# For the mechanisms of a user's sensor, in order. No built-in mechanism may take these.
OWN_SENSOR = (
    "#3C3CB4", "#FF6B6B", "#96C396", "#4B2D4B", "#C66BD4", "#004B00",
    "#FFCF70", "#0096FF", "#960F00", "#87F078", "#B42D69", "#2D9600",
)  # fmt: skip
GREY = "#8C8C8C"
BLACK = "#222222"
# For whatever is not a mechanism: data, fits, sequences, sensors. No mechanism may take these.
VIOLET = "#8A4FE0"
LIME = "#66A61E"
MAGENTA = "#E0218A"
CYAN = "#00B3C7"
TAN = "#C9A37A"
SERIES = (BLACK, VIOLET, LIME, MAGENTA, CYAN, TAN)
