"""The promises of a density, measured on the cells of its file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.borders.coverage import Coverage, cover
from pycnocli.borders.grid import Grid
from pycnocli.density.grids import other_crs
from pycnocli.density.promise import MASS_TOLERANCE
from pycnocli.errors import Notices, counted
from pycnocli.files.rasters.read_density import Band, DensityFile
from pycnocli.kernels import Flags, Floats
from pycnocli.options import SPECS
from pycnocli.options.density import DensityOptions
from pycnocli.pipeline.density.weights import exclusion_of
from pycnocli.pipeline.source import Source
from pycnocli.pipeline.verify.check import Check, Findings, none_of, worst_of
from pycnocli.text import quoted

EDGE_ROUNDING = 1e-9  # of a cell, by which a unit on the window's edge may seem to pass it


def check_density(source: Source, column: str, raster: DensityFile, options: DensityOptions) -> Findings:
    source = source.wholes
    band, whole, counts = raster.bands[column], raster.wholes.get(column), source.counts[column]
    is_rate = band.tags.get("units") == "rate"
    values, bad = _values(band)
    bad |= is_rate & (values > 1)
    lacking = _lacking(raster, band, options) + ["the band of its whole"] * (is_rate and not whole)
    checks = [Check("format_faults", len(lacking), 0), Check("bad_cells", int(bad.sum()), 0)]
    notes = [f"The raster lacks {', '.join(lacking)}"] if lacking else []

    borders = other_crs.borders_in(raster.crs, raster.grid, source.borders, source.plane, source.layer.crs)
    everyone, known = cover(borders, raster.grid), ~np.isnan(counts)
    if not everyone.inside.any():
        return Findings([*checks, Check("off_the_map", 1, 0)], notes)
    cell_km2 = np.array(raster.grid.cell_area * source.km2)
    if borders is not source.borders:
        cell_km2 = other_crs.cell_km2(raster.grid, raster.crs, everyone.inside)
    if not known.all():
        filled = everyone.whole_sums((~np.ma.getmaskarray(band.values)).astype(float)) > 0
        checks.append(none_of("missing_not_nodata", filled & ~known, source.label))
    if options.exclude:
        exclusion = exclusion_of(source, options.exclude, {}, Notices())
        barred = exclusion.usable(everyone, raster.grid, raster.crs, source.plane) == 0
        checks.append(none_of("held_where_excluded", everyone.sums(values * barred) > 0, source.label))

    cells = _Cells(source, everyone, cell_km2, _within(borders, raster.grid), band.tags)
    whole_values = _values(whole)[0] if whole else None
    if is_rate and whole_values is not None:
        values *= whole_values
    elif whole_values is not None:
        checks.append(cells.excess(counts, values, whole_values))
    elif name := band.tags.get("part_of"):
        notes.append(f"Not judged: that it nowhere exceeds {quoted(name)}, which has no band")
    found = cells.sums(counts, values)
    checks, notes = checks + found.checks, notes + found.notes
    if is_rate and whole_values is not None and options.part_of:
        wholes = source.attribute(options.part_of, column).numbers
        assert wholes is not None
        checks += [
            replace(each, name=f"whole_{each.name}") for each in cells.sums(wholes, whole_values).checks
        ]
    elif is_rate:
        notes.append("Not judged: the sums of its whole; give --part-of or --report")
    return Findings(checks, notes)


def _values(band: Band) -> tuple[Floats, Flags]:
    """With 0 for nodata and for the bad cells, and those cells."""
    values = np.ma.filled(band.values, 0).astype(float)
    bad = ~np.isfinite(values) | (values < 0)
    values[bad] = 0
    return values, bad


@dataclass(frozen=True)
class _Cells:
    """The units on the raster's grid."""

    source: Source
    everyone: Coverage
    cell_km2: Floats
    within: Flags
    tags: Mapping[str, str]

    def excess(self, counts: Floats, values: Floats, wholes: Floats) -> Check:
        """The units in which a part passes its whole, but for those too small for the grid."""
        over = self.everyone.sums((values > wholes * (1 + MASS_TOLERANCE)).astype(float)) > 0
        judged = ~np.isnan(counts) & ~_crowded(self.everyone, ~self.everyone.has_whole_cell)
        return none_of("part_exceeds_whole", over & judged, self.source.label)

    def sums(self, counts: Floats, values: Floats) -> Findings:
        known, checks, notes = ~np.isnan(counts), [], []
        units = np.flatnonzero(known)
        coverage, counts, within = self.everyone.only(known), counts[known], self.within[known]
        is_per_cell = self.tags.get("units") == "count"
        covered = coverage.spread(np.ones(coverage.units))
        # The count that each cell would hold if all of it were covered.
        full = values / np.where(covered > 0, covered, 1) if is_per_cell else values * self.cell_km2
        masses = coverage.sums(full)
        errors = (masses - counts) / np.where(counts > 0, counts, counts.mean())

        if within.all():
            total = values.sum() if is_per_cell else masses.sum()
            checks.append(Check("total_error", abs(total / counts.sum() - 1), MASS_TOLERANCE))
        else:
            beyond = counted((~within).sum(), "unit")
            notes.append(f"Not judged: the total, and {beyond} reaching beyond the raster")
        if self.tags.get("method") == "plateau":
            return Findings(checks, [*notes, "Only the total of a plateau is promised"])

        def label(unit: int) -> str:
            return self.source.label(int(units[unit]))

        # A whole cell is of no use to a unit where --weights gave it no weight.
        roomy = np.where(counts > 0, coverage.whole_sums(full) > 0, coverage.has_whole_cell)
        excused = within & (np.abs(errors) > MASS_TOLERANCE) & _crowded(coverage, ~roomy)
        checks.append(worst_of("mass_error", np.where(within & ~excused, errors, 0), MASS_TOLERANCE, label))
        if excused.any():
            near = _touched(coverage, full * covered)
            checks.append(none_of("counts_strayed", excused & (near < counts * (1 - MASS_TOLERANCE)), label))
            worst = int(np.argmax(np.abs(errors) * excused))
            notes.append(
                f"Too small for the grid, or beside one that is: {counted(excused.sum(), 'unit')}, "
                f"worst {label(worst)} by {errors[worst]:+.2g}"
            )
        return Findings(checks, notes)


def _lacking(raster: DensityFile, band: Band, options: DensityOptions) -> list[str]:
    features = {
        "float32 values": band.values.dtype == np.float32,
        "a nodata value": raster.has_nodata,
        "tiles": raster.is_tiled or options.co,
        "compression": raster.is_compressed or options.co,
        "the tag 'column'": "column" in band.tags,
        **{f"the tag '{name}'": band.tags.get(name) in SPECS[name].choices for name in ("units", "method")},
    }
    return [name for name, is_there in features.items() if not is_there]


def _within(borders: Borders, grid: Grid) -> Flags:
    """The units that lie wholly on the grid."""
    cells = grid.to_cells(borders.xy)
    beyond = ((cells < -EDGE_ROUNDING) | (cells > np.add((grid.columns, grid.rows), EDGE_ROUNDING))).any(
        axis=1
    )
    return ~np.isin(np.arange(borders.units), borders.sides[borders.arc[beyond]])


def _crowded(coverage: Coverage, small: Flags) -> Flags:
    """The small units, and those that share a cell with one."""
    shares_cell = np.isin(coverage.cell, coverage.cell[small[coverage.unit]])
    return small | (np.bincount(coverage.unit, shares_cell, coverage.units) > 0)


def _touched(coverage: Coverage, held: Floats) -> Floats:
    """All that is held in the cells that each unit touches."""
    return coverage.whole_sums(held) + np.bincount(coverage.unit, held.ravel()[coverage.cell], coverage.units)
