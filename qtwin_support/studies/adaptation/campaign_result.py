"""The outcome of a campaign: printing it, saving it and opening it again."""

import json
from os import PathLike
from pathlib import Path

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable
from qtwin_support.errors import InputError, quoted
from qtwin_support.results.base import open_netcdf, write_netcdf
from qtwin_support.sensors.loading.build import Layer, build
from qtwin_support.studies.adaptation.report import Report, figure_text
from qtwin_support.studies.adaptation.starts import INNER_STEPS
from qtwin_support.studies.saved import altered, check_format
from qtwin_support.units import format_quantity, prefixed_unit

KIND = "campaign"
_NEEDED_ATTRS = ("device", "averaging", "shots", "readout")
_NEEDED = {
    "share": ("device", "mechanism"),
    "tuned_share": ("sample", "mechanism"),
    "objective": ("device",),
    "best_objective": ("device",),
    "start_setting": ("start", "knob"),
    "trial_objective": ("start", "step", "trial"),
    "ceiling": ("block", "variance"),
    "rate": ("block", "variance"),
}


class Campaign(Report):
    """A synthetic data set labelled by mechanism, with what was learned from it. It prints as tables.

    `run_campaign` and `load_campaign` make these; do not call the class.

    Attributes:
        device: the nominal device.
        data: an `xarray.Dataset` in SI. For each `device` it holds the `true_` value of every
            drifting parameter, the probe's `counts`, and the `objective`, `gradient` and `share` at the
            given settings; `best_setting` and `best_objective` are at its own optimum. `tuned_share`
            is the Shapley share with every coalition retuned, for a `sample` of the first devices.
            `start_setting` holds each `start`, and `trial_objective` what steps from it achieve on
            unseen devices. `gain`, `ceiling`, `rate` and `predicted_ceiling` are the gain law of
            each `block`. Settings are pure numbers, which `knob_meaning` defines.

    >>> from qtwin_support.studies.adaptation import run_campaign
    >>> campaign = run_campaign("nv-paper", devices=4, knobs=["detuning_error"], iterations=1)
    >>> campaign.data.objective.units
    'T^2'
    """

    def limiters(self) -> dict[str, str]:
        """The mechanism of whose share the knobs remove most, and the one of which they leave most.

        >>> from qtwin_support.studies.adaptation import run_campaign
        >>> campaign = run_campaign("nv-paper", devices=4, knobs=["detuning_error"], iterations=1)
        >>> list(campaign.limiters())
        ['run time', 'design time']
        """
        given, left = self.data.share.mean("device"), self.data.tuned_share.mean("sample")
        shares = {"run time": given - left, "design time": left}
        return {when: str(share.idxmax("mechanism").item()) for when, share in shares.items()}

    def save(self, path: str | PathLike[str]) -> None:
        """Write netCDF under exactly this name. An older file survives if the writing fails.

        >>> from qtwin_support.studies.adaptation import run_campaign
        >>> campaign = run_campaign("nv-paper", devices=4, knobs=["detuning_error"], iterations=1)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     campaign.save(f"{folder}/campaign.nc")
        """
        write_netcdf(self.data, path)

    def _shown(self) -> list[Block]:
        factor, unit = prefixed_unit(float(np.sqrt(self.data.objective.mean())), "T")
        averaging = format_quantity(self.data.attrs["averaging"], "s")
        return self._titled(
            f"{self.data.sizes['device']:,} synthetic devices, averaging for {averaging}",
            self._shares_table(factor**2, f"{unit}²"),
            self._starts_table(factor, unit),
            self._law_table(factor**2, f"{unit}²"),
        )

    def _shares_table(self, factor: float, unit: str) -> TextTable:
        data, limiters, rows = self.data, self.limiters(), []
        given, left = data.share.mean("device") / factor, data.tuned_share.mean("sample") / factor
        for name, a, b in zip(data.mechanism.values, given.values, left.values, strict=True):
            limits = " and ".join(when for when, limiter in limiters.items() if limiter == name)
            rows.append([str(name), figure_text(a), figure_text(b), limits and f"limiter at {limits}"])
        return TextTable([f"mean share ({unit})", "as given", "once tuned", ""], rows, "lrrl")

    def _starts_table(self, factor: float, unit: str) -> TextTable:
        steps = [0, INNER_STEPS, int(self.data.step.max())]
        errors = np.sqrt(self.data.trial_objective.sel(step=steps).mean("trial")) / factor
        rows = [[str(row.start.item()), *map(figure_text, row.values)] for row in errors]
        return TextTable([f"rms error ({unit}) from", *(f"{k} steps" for k in steps)], rows)

    def _law_table(self, factor: float, unit: str) -> TextTable:
        law = self.data.isel(variance=-1)
        columns = zip(law.block.values, law.ceiling.values / factor, law.rate.values, strict=True)
        rows = [[str(block), figure_text(height), f"{rate:.2f}"] for block, height, rate in columns]
        return TextTable(["gain law of block", f"A ({unit})", "beta"], rows)


def load_campaign(path: str | PathLike[str]) -> Campaign:
    """A campaign that `Campaign.save` wrote, ready for `compare_policies`.

    >>> from qtwin_support.studies.adaptation import run_campaign
    >>> campaign = run_campaign("nv-paper", devices=4, knobs=["detuning_error"], iterations=1)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     campaign.save(f"{folder}/campaign.nc")
    ...     load_campaign(f"{folder}/campaign.nc").data.sizes["device"]
    4
    """
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"a campaign is what run_campaign returns, or its saved file, but got {quoted(path)}."
        )
    data = open_netcdf(Path(path))
    if str(data.attrs.get("kind")) != KIND:
        raise InputError(f"{path}: is not a campaign. Open it with load_result, or with xarray.")
    check_format(path, data.attrs)
    lacking = [name for name in _NEEDED_ATTRS if name not in data.attrs]
    lacking += [name for name, dims in _NEEDED.items() if name not in data or data[name].dims != dims]
    try:
        if not lacking and isinstance(json.loads(data.attrs["readout"]), list):
            return Campaign(data, build([Layer(dict(json.loads(data.attrs["device"])), str(path))]))
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise altered(path, ", ".join(lacking) or "its device or readout")
