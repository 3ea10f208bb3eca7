"""Run the benchmarks and rewrite their tables in the docs: `python benchmarks/run.py [NAME ...]`."""

import importlib
import sys
import warnings

from common import ROOT

NAMES = (
    "peers",
    "speed",
    "information",
    "growth",
    "start_up",
    "life_forms",
    "field",
    "rare_failures",
    "regression",
    "visit_risk",
    "margin_risk",
    "margin_fleets",
    "margin_phm",
    "margin_speed",
    "fleet_reading",
    "fleet_coverage",
    "plan_speed",
    "plan_coverage",
    "scoreboard",
    "fleet_curve",
    "policies",
    "false_warnings",
    "shortcut",
    "cmapss_cv",
    "cmapss_test",
    "calibration",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(NAMES)}.")
    for name in names or NAMES:
        module = importlib.import_module(name)
        warnings.simplefilter("ignore")
        heads = getattr(module, "HEADS", ("measure", "result", "target"))
        lines = ["| " + " | ".join(heads) + " |", "|" + "---|" * len(heads)]
        for cells in module.run():
            lines.append("| " + " | ".join(cells) + " |")
            print(lines[-1], flush=True)
        page = ROOT / getattr(module, "PAGE", "docs/benchmarks.md")
        before, mark, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
        page.write_text(before + mark + "\n".join(lines) + "\n" + rest[rest.index("<!-- end -->") :], "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
