"""The explanations that a row of the reproduction table may cite."""

from qtwin_support.book.reproduction.row import Explanation

# Why a result of ours differs from the paper's, as far as we can tell.
LEAKAGE_BIAS = Explanation(
    "leakage bias",
    """Every coalition with leakage has a bias that lies above the paper's by the same few nanotesla. This one
    gap also moves the totals, but it moves no interaction and no limiter. We have not tuned it away.""",
)
CANCELLATION = Explanation(
    "cancellation",
    """Here the thermal bias and the leakage bias nearly cancel, so the small difference in the second is
    magnified. The least value on a grid also depends on how close a cell happens to fall to the zero. We have
    not traced these figures one by one.""",
)
LOCUS = Explanation(
    "level of the curve",
    """Devices of equal sensitivity lie on a curve in the plane of T₂* and leakage. Both we and the paper find
    that the bias varies widely along it, but the values at its ends depend on which sensitivity is
    chosen.""",
)
ROUNDING = Explanation(
    "rounding",
    """At these steps the error is made of rounding, and jumps by orders of magnitude from one step to the
    next. Ours is the median over neighbouring steps, and the paper quotes single points of its curve.""",
)
HOPPING_CAP = Explanation(
    "hopping cap",
    """The paper limits the rate of orbital hopping to keep its integrator stable, and does not print the
    limit. Our propagators need none. At the true rate the contrast in weak light is higher, and strain does
    not change it at 300 K.
    [A cap of 10⁹ per second](../notes/03-rates-and-contrast.md)
    comes close to all of the paper's values, but only with powers and a strain that we fit to them, so we do
    not count it. The value in strong light also rests on our inferred pump rate.""",
)
BARE_CONTRAST = Explanation(
    "which contrast",
    """Table S7 lists the contrast after a readout factor of 0.30. Ours is the contrast that gives the ideal
    sensitivity of Table S5, and it matches the paper's value before that factor. So the budget seems to have
    been computed with the bare contrast. The choice scales every sensitivity alike, and moves no bias.""",
)
CROSSINGS = Explanation(
    "crossings",
    """Our secular model crosses to the singlet from each of the four excited levels of spin ±1. With one
    operator for each of the three symmetry states that cross, the count would be the paper's.""",
)
NET_BIAS = Explanation(
    "net bias",
    """The paper's text says that the net bias comes near the whole thermal value at intermediate waits.
    In our model dephasing and leakage hide much of it at every wait, as they do in the paper's own
    Table S5.""",
)
ONE_SHOT = Explanation(
    "one shot",
    """We follow the Methods, where the RMSE holds the noise of a single shot. That noise alone is more than
    a few nanotesla, so the paper's dip may be that of the bias, or of an average over shots.""",
)
CORNER = Explanation(
    "corner of the map",
    """Our map keeps the diamond 0.1 K warm, which moves the reading a little way up the fringe. Without that
    warming the same corner gives the paper's value, so its map may leave the warming out.""",
)
TWO_PI = Explanation(
    "2π",
    "The paper's estimate leaves the 2π out of the phase. The term is negligible with it too.",
)
LAST_DIGIT = Explanation(
    "last digit",
    """Ours lands just past the rounding of the last printed digit. We start from constants that the paper
    prints rounded, which is enough to explain that.""",
)
COHERENCE_TIME = Explanation(
    "coherence time",
    """The decay is not exponential, and ours is the time to 1/e. A hand estimate from the same rates
    [gives the paper's value](../notes/07-caesium.md), and may be its
    source.""",
)
READING_TIME = Explanation(
    "reading time",
    """The paper does not print its rate of spin exchange, and we take the usual one for its cell.
    [A rate three times as high](../notes/07-caesium.md) gives both of its figures, which is only a
    conjecture about its inputs.""",
)
CENTROID = Explanation(
    "centroid",
    """The paper's description allows more than one way to read a frequency from eight unresolved lines. We
    take the centroid of the power spectrum over the whole window, which collisions lower a little.
    [The mean of the lines](../notes/07-caesium.md) gives the paper's value.""",
)
FOCUS = Explanation(
    "focus",
    """The paper does not say which formula it uses. Ours is the full width at half maximum of a focus in air,
    and other common definitions differ by as much. Our stand-ins use the paper's width, and no result
    depends on the depth.""",
)

# Inputs that the paper does not print, and that we worked out from its results.
CONTRAST = Explanation(
    "contrast",
    """We use 0.4564, which is fixed by the sensitivity of the ideal device in Table S5. The
    value also rounds to the paper's bare contrast of 0.46. No bias depends on it.""",
)
LEAK = Explanation(
    "leaked light",
    """The paper gives the leakage as a ratio of 10⁻⁵, and does not say of what. Its sensitivities need
    10 µW in the dark at our pump rate, which is that ratio of 1 W. With the same ratio of a 1 mW pump,
    [leakage would not limit the robustness](../paper/attribution.md).""",
)
RELAXATION = Explanation(
    "relaxation rate",
    """Table S5 needs each of the four relaxation jumps to run at 1/(5 ms). Relaxometry would report that as
    5/3 ms, which is what our `t1` holds.""",
)
STEPS = Explanation(
    "steps",
    """The paper prints neither the wait nor the range of steps of Fig. S4. A wait of 1 µs and a largest step
    of 1 µT give the error that it prints for that step.""",
)
PUMP = Explanation(
    "pump rate",
    """The paper prints no rate of excitation for a given power. We use 7.6 excitations a microsecond for
    each milliwatt.""",
)

# What a result needs that we do not have.
DIAMONDS = Explanation(
    "the two diamonds",
    """Their spectra and saturation curves are available from the authors on request. Our
    [stand-ins](../notes/09-data.md) are built from the end points that the paper prints.""",
)
RECORDING = Explanation(
    "the recording",
    """The magnetocardiogram is a person's, and is rightly not public. Our synthetic one is given the paper's
    noise floors and count of beats.""",
)
ARRAY = Explanation(
    "the array",
    """The positions of the sensors and the strength of the heart are not printed. We chose a pitch and a
    source to suit these very figures. They fit together, and that is all that our values show.""",
)
CELL = Explanation(
    "the cell",
    """The sensitivity goes as the root of the interval between samples, and the projection floor needs the
    volume of vapour. Neither is printed. Our 0.1 µs is a choice, and our volume comes from the paper's own
    floor and coherence time.""",
)
CONVERSION = Explanation(
    "the photon budget",
    "The efficiency with which nitrogen becomes NV⁻, the volume and the light from a centre are not printed.",
)
SETTINGS = Explanation(
    "unprinted settings",
    """These demonstrations depend on settings that are not printed: the wait and the photon count of
    Figs. 2b and S2, the noise of Fig. S2, and the decimation of Fig. S8.
    Our values are for settings of our own.""",
)
MAPS = Explanation(
    "the material maps",
    """The paper's maps are synthetic, and it gives no formulas for them.
    [Note 6a](../notes/06-spatial-maps.md) runs the same kind of job on maps of our own.""",
)
HARDWARE = Explanation(
    "GPUs",
    """These figures need hardware that we do not have. The paper used eight H100 cards, and our GPU back ends
    have not run on any GPU. [Performance](performance.md) gives what we measure on a CPU.""",
)
CODE = Explanation(
    "the authors' code",
    """This is a timing of code that is not public. [Note 3](../notes/03-rates-and-contrast.md) counts the
    solves that a table saves.""",
)

# Why a row tests nothing, whether or not it agrees.
ARITHMETIC = Explanation(
    "arithmetic on inputs",
    """The number follows from the paper's constants by a line of arithmetic, without solving the model.
    Agreement shows only that we have entered the same constants.""",
)
FIXED_AN_INPUT = Explanation(
    "fixed an input",
    "We chose an input that the paper does not print so that this very row would agree.",
)
RESTATED = Explanation(
    "restates another row",
    "The number is another row's in a different unit, or a ratio of other rows.",
)
