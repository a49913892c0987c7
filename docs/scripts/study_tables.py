"""Writes each table that follows a mark such as <!-- study: accuracy --> from that study's rows."""

import csv
import math
import re
from itertools import chain, product
from pathlib import Path

DOCS = Path(__file__).absolute().parents[1]
MARKED = re.compile(r"^<!-- study: ([\w-]+) -->\n\n(?:\|.*\n)*", re.M)
# Tables that are not named after their study.
STUDY_OF = {"headline": "design-space", "envelope-empty": "envelope"}


class Rows(list):
    def where(self, **wanted):
        return Rows(row for row in self if all(row[key] == value for key, value in wanted.items()))

    def one(self, **wanted):
        (row,) = self.where(**wanted)
        return row

    def values(self, column):
        return list(dict.fromkeys(row[column] for row in self))


def rows_of(study):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with (DOCS / f"studies/{study}.csv").open(newline="") as text:
        return Rows({key: value(cell) for key, cell in row.items()} for row in csv.DictReader(text))


def mm(metres, places=1):
    size = round(metres * 1e3, places) + 0.0
    return "none" if math.isnan(size) else f"{size:,.{places if abs(size) < 10 else 0}f}"


def percent(share, places=0):
    return f"{100 * share:.{places}f} %"


def whole(number):
    return "" if number == "" else f"{number:,.0f}"


def errors(rows, column="rmse_m"):
    return " / ".join(mm(row[column]) for row in rows)


def accuracy(rows):
    yield "pixel", "FWHM 0.25 ns", "FWHM 2.5 ns", "found, at the least"
    for method, label in {
        "scouts": "`scouts`",
        "gap": "`gap`",
        "gap, background fitted": "`gap`, with no laser-off count",
        **{name: f"`{name}`" for name in ("paced", "focus", "gated")},
        "ewh-likelihood": "32-bin histogram",
        "zoom-32": "zoom, 32 counters",
        "ewh-likelihood-full": "full histogram",
    }.items():
        own = rows.where(method=method)
        cells = (errors(own.where(fwhm_ns=each), "rmse_of_found_m") for each in rows.values("fwhm_ns"))
        yield label, *cells, percent(min(own.values("found")), 1)


def sunlight(rows):
    def cell(row):
        return percent(row["found"]) + f", {mm(row['rmse_of_found_m'])}" * (row["found"] >= 0.05)

    lights = (1, 20), (0.1, 5), (0.04, 5), (0.1, 20), (0.04, 20)
    yield "pixel", "state bits", "read-out bits", *(f"{signal} / {ambient}" for signal, ambient in lights)
    for method, label in {
        **{name: f"`{name}`" for name in ("scouts", "focus", "gated", "paced")},
        "gap": "`gap`",
        **{f"zoom-{count}": f"zoom, {count} counters" for count in (8, 16, 32)},
        "zoom-equal-state": "zoom, 64 counters",
        "folded-equal-state": "folded histogram",
        "ewh-likelihood-full": "full histogram",
    }.items():
        own = [rows.one(method=method, signal=signal, background=ambient) for signal, ambient in lights]
        yield label, whole(own[0]["state_bits"]), whole(own[0]["readout_bits"]), *map(cell, own)


def design_space(rows):
    def line(label, **wanted):
        own = rows.where(**wanted)
        row, in_sram = own.one(area_from="synthesis"), own.where(area_from="estimate, SRAM")
        sram = f"*{round(in_sram[0]['gate_equivalents'], -2):,.0f}*" if in_sram else ""
        dark = row["dark_power_mw"] and f"{row['dark_power_mw']:.2f}"
        costs = whole(row["gate_equivalents"]), sram, whole(row["frame_energy_nj"]), dark
        return label, mm(row["rmse_m"]), *costs, whole(row["readout_bits"])

    yield "pixel", "RMSE, mm", "area", "area in SRAM", "frame, nJ", "dark, mW", "read-out bits"
    for bins in 2, 4, 8:
        yield line(f"`scouts`, {bins} bins", method="scouts", bins=bins)
    for method, bins in product(("focus", "paced", "gap"), (8, 32)):
        yield line(f"`{method}`, {bins} bins", method=method, bins=bins, sharing=bins)
    yield line("`gap`, 32 bins, 31 adders: the default", method="gap", bins=32, sharing=1)
    for counters, bits in (4, 7), (4, 10), (8, 10), (16, 10):
        yield line(
            f"zoom, {counters} counters of {bits} bits", method="zoom", bins=counters, counter_bits=bits
        )
    yield line("32-bin histogram", method="ewh-likelihood")
    yield line("full histogram", method="ewh-likelihood-full")


def headline(rows):
    def cost(row):
        return f"{mm(row['rmse_m'])} mm, {whole(row['gate_equivalents'])} gates"

    def found(row):
        return f"{percent(row['found'])} found, {whole(row['readout_bits'])} bits read out"

    def all_found(row):
        return f"{percent(row['all_found'])} found"

    def line(case, pixel, ours, zoom, text, better):
        return case, f"`{pixel}`: {text(ours)}", text(zoom), "ours" if better(ours) > better(zoom) else "zoom"

    built = rows.where(area_from="synthesis")
    plain = built.one(method="scouts", bins=4), built.one(method="zoom", bins=4, counter_bits=10)
    sunlit = [rows_of("sunlight").one(method=m, signal=0.1, background=20) for m in ("scouts", "zoom-32")]
    yield "case", "ours", "a zoom histogram", "winner"
    yield line("plain light", "scouts", *plain, cost, lambda row: -row["rmse_m"])
    yield line("faint, in sunlight", "scouts", *sunlit, found, lambda row: row["found"])
    cases = ("two surfaces", "paced", "0.5 + 0.5, 3 m apart"), ("fog", "scouts", "0.5 in fog of 1")
    for label, pixel, case in cases:
        both = (rows_of("clutter").one(pixel=each, case=case) for each in (pixel, "zoom-32"))
        yield line(label, pixel, *both, all_found, lambda row: row["all_found"])


def few_photons(rows):
    yield "photons", *map(whole, rows.values("photons"))
    for share in rows.values("signal_share"):
        cells = (
            f"{mm(row['median_error_m'])}, {percent(row['valid'])}" for row in rows.where(signal_share=share)
        )
        yield f"{percent(share)} signal", *cells


def clutter(rows):
    yield "signals, the nearer first", "`gap`", "`paced`", "`focus`", "`scouts`", "zoom", "full histogram"
    for case in rows.values("case"):
        if not case.startswith("0 "):
            *others, full = (percent(row["all_found"]) for row in rows.where(case=case))
            yield case, *others, "" if "+" in case else full


def faults(rows):
    yield "fault", "RMSE, mm", "bias, mm", "within 2 sigma"
    for row in rows:
        yield row["fault"], mm(row["rmse_m"]), mm(row["mean_error_m"]), percent(row["within_2_sigma"])


def robustness(rows):
    yield "calibration", "RMSE, mm"
    for label, method, varied, value in (
        ("right", "fast", "fwhm_error", 0),
        ("only 100 laser-off cycles", "fast", "laser_off_cycles", 100),
        ("pulse width 10 % too large", "fast", "fwhm_error", 0.1),
        ("dead time 10 % too short", "fast", "dead_time_error", -0.1),
        ("the same, with `--refine-dead-time`", "fast, dead time refined", "dead_time_error", -0.1),
        ("dead time 10 % too long", "fast", "dead_time_error", 0.1),
        ("the same, with `--refine-dead-time`", "fast, dead time refined", "dead_time_error", 0.1),
    ):
        yield label, errors(rows.where(method=method, varied=varied, value=value))


def real_pulse(rows):
    measured, gaussian = (rows.where(method=f"fast, {kind} pulse") for kind in ("measured", "Gaussian"))
    yield "dead time", *(f"{each:g} ns" for each in rows.values("dead_time_ns"))
    yield "RMSE with the measured pulse, mm", *(mm(row["rmse_m"]) for row in measured)
    yield "RMSE with a Gaussian, mm", *(mm(row["rmse_m"]) for row in gaussian)
    yield "KL divergence of the detections", *(f"{row['kl_perceived']:.2f}" for row in measured)
    yield "KL divergence of the arrivals", *(f"{row['kl_true']:.3f}" for row in measured)


def period(rows):
    yield "period", *(f"{each:g} ns" for each in rows.values("period_ns"))
    for method in rows.values("method"):
        cells = rows.where(method=method, distance_m=0.15)
        yield f"`{method}`", *(mm(row["rmse_m"], 2 if row["rmse_m"] < 1e-3 else 1) for row in cells)


def convergence(rows):
    own = rows.where(method="fast")
    yield "cycles", *map(whole, own.values("cycles"))
    for rule in own.values("stepping"):
        yield rule, *(mm(row["rmse_m"]) for row in own.where(stepping=rule))


def stepping(rows):
    yield "stepping", *rows.values("light")
    for rule in rows.values("stepping"):
        yield rule, *(mm(row["rmse_m"]) for row in rows.where(stepping=rule))


def scenes(rows):
    yield "method", *(f"{row['scene']}, {row['dead_time_ns']:g} ns" for row in rows.where(method="gap"))
    ours = "gap", "fast-filtered", "deepedh", "paper", "narrowest"
    for method in *ours, "ewh-likelihood", "csph-fourier", "mchc", "ewh-likelihood-full":
        cells = (f"{mm(row['rmse_m'])}, {percent(row['inliers_1'])}" for row in rows.where(method=method))
        yield f"`{method}`", *cells


def monte_carlo(rows):
    yield "method", "read-out bits", *(f"{each:g}" for each in rows.values("background"))
    for method in rows.values("method"):
        own = rows.where(method=method, distance_m=5.25)
        if method.endswith("likelihood-full") or not method.endswith(("-full", "-state", "-8", "-16")):
            yield f"`{method}`", whole(own[0]["readout_bits"]), *(mm(row["rmse_m"]) for row in own)


def envelope(rows):
    yield "surface", "valid", "within 2 sigma", "wrong", "at the worst signal", "in the worst cell"
    for surface in (each for each in rows.values("surface") if each not in ("none", "fog")):
        own = rows.where(surface=surface)
        valid, wrong = (sum(row[column] for row in own) for column in ("valid", "wrong"))
        within = sum(row["within_2_sigma"] * row["valid"] for row in own) / valid
        worst = percent(max(own.values("wrong")), 1), percent(max(own.values("worst_cell")))
        yield surface, percent(valid / len(own)), percent(within), percent(wrong / len(own), 2), *worst


def envelope_empty(rows):
    yield "with no surface", "valid", "in the worst cell"
    for surface, label in ("none", "in clear air"), ("fog", "in fog"):
        own = rows.where(surface=surface)
        mean = sum(row["valid"] for row in own) / len(own)
        yield label, percent(mean, 2), percent(max(own.values("worst_cell")))


def learned(rows):
    yield "pixel", "RMSE, over that of `fast`", "within 2 sigma", "handed to `fast`", "valid with no return"
    for pixel in rows.values("pixel"):
        ratio, within, handed, invented = (
            sorted(rows.where(pixel=pixel).values(column))
            for column in ("rmse_over_fast", "within_2_sigma", "given_to_fast", "false_alarms")
        )
        yield (
            f"`{pixel}`",
            f"{ratio[0]:.2f} to {ratio[-1]:.2f}",
            f"{100 * within[0]:.1f} to {percent(within[-1], 1)}",
            *(f"at most {percent(shares[-1], 2)}" for shares in (handed, invented)),
        )


def table_of(name):
    header, *lines = globals()[name.replace("-", "_")](rows_of(STUDY_OF.get(name, name)))
    return "".join(f"| {' | '.join(cells)} |\n" for cells in chain([header, ["---"] * len(header)], lines))


def with_tables(text):
    return MARKED.sub(lambda found: f"<!-- study: {found[1]} -->\n\n{table_of(found[1])}", text)


if __name__ == "__main__":
    for page in DOCS.parent / "README.md", *DOCS.glob("*.md"):
        page.write_text(with_tables(page.read_text()))
