"""Refit the model of char on every case, and write its coefficients into the package."""

import json

from benchmarks.char_model.fit import fit
from benchmarks.char_model.samples import draw_groups
from cloudburn.classify.methods.auto.char_model import BAND_SETS, COEFFICIENTS, model_name


def write_models(groups):
    lines = []
    for bands in BAND_SETS:
        for dates in (1, 2) if "swir22" in bands else (2,):
            model = fit(groups, bands, dates)
            units = ",\n".join(f"      {json.dumps(unit)}" for unit in model.units)
            name = json.dumps(model_name(bands, dates))
            lines.append(
                f'    {name}: {{"intercept": {model.intercept}, "units": [\n{units}\n    ]}}'
            )
    models = ",\n".join(lines)
    COEFFICIENTS.write_text(f'{{\n  "version": 1,\n  "models": {{\n{models}\n  }}\n}}\n')


if __name__ == "__main__":
    write_models(draw_groups())
    print(f"Wrote {COEFFICIENTS}")
