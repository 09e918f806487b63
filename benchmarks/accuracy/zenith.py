"""Print the table of docs/explanation/accuracy.md: `python -m benchmarks.accuracy.zenith`."""

import tempfile
from pathlib import Path

from tests.figures.zenith import network_score, site_scores, world_score
from tests.support.data import data_or_exit

PAIRS = [("SA46", 2018, 2019), ("P014", 2015, 2016), ("KITT", 2016, 2017)]


def main() -> None:
    data = data_or_exit()
    print("| Data | Case | Rows | RMSE, mm | In 2σ |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, fit_year, score_year in PAIRS:
            for index, (case, score) in enumerate(
                site_scores(data, name, fit_year, score_year, Path(folder)).items()
            ):
                print(
                    f"| {'' if index else f'{name}, fit {fit_year}, score {score_year}'} | {case} | {score} |"
                )
    print(f"| California | reference to check stations | {network_score(data)} |")
    print(f"| | each reference left out | {network_score(data, leave_out=True)} |")
    print(f"| 56 sites worldwide, one day | checked weather alone | {world_score(data)} |")


if __name__ == "__main__":
    main()
