"""The forecast hubs' archives of data as first published, and our backtests on them."""

import pickle
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd
from measure import SHARED

import calibrate
from calibrate.series.dataset import open_dataset

FOLDER, KEPT = SHARED / "realtime", Path(__file__).parents[1] / "results" / "skill"
TARGETS = {"cases": "inc case", "deaths": "inc death", "admissions": "inc admissions"}


@dataclass(frozen=True)
class Archive:
    name: str
    series: tuple[str, ...]
    lag: int  # days from an origin to its version
    periods: dict[str, tuple[date, date]]

    @property
    def published(self):
        return FOLDER / f"{self.name}_published.csv.gz"

    def wide(self, model):
        """One of the hub's forecasters: quantiles by target, location, reference date and horizon."""
        table = pd.read_csv(FOLDER / f"{self.name}_{model}.csv.gz", parse_dates=["origin"]).query(
            "location != 'US'"
        )
        dataset = open_dataset([self.published])
        table["target"] = table.pop("series").map(TARGETS) if "series" in table else TARGETS[self.series[0]]
        table["location"] = table["location"].map(
            {code: dataset.resolve(code) for code in set(table["location"])}
        )
        return (
            table.rename(columns={"origin": "reference_date"})
            .set_index(KEYS)
            .rename(columns=float)
            .sort_index()
        )

    def truth(self, index):
        """The final weekly totals. A negative one is left out."""
        dataset, table = (
            open_dataset([self.published]),
            pd.read_csv(FOLDER / f"{self.name}_truth.csv.gz", parse_dates=["date"]),
        )
        table["location"] = table["location"].map(
            {code: dataset.resolve(code) for code in set(table["location"])}
        )
        if "series" in table:
            weeks = (
                table.assign(target=table["series"].map(TARGETS))
                .pivot(index="date", columns=["target", "location"], values="value")
                .rolling(7)
                .sum()
            )
        else:
            weeks = table.assign(target=TARGETS[self.series[0]]).pivot(
                index="date", columns=["target", "location"], values=self.series[0]
            )
        rows = index.to_frame(index=False)
        ends = rows["reference_date"] + pd.to_timedelta(7 * rows["horizon"], "D")
        totals = weeks.unstack().reindex(pd.MultiIndex.from_arrays([rows["target"], rows["location"], ends]))
        return pd.Series(totals.where(totals >= 0).to_numpy(), index)

    def ours(self, *, again=True):
        """Quantiles by model, then as `wide` has them. The last backtests are kept, for the tuning."""
        path = KEPT / f"{self.name}.pickle"
        if again or not path.exists():
            frames, seconds = [], 0
            for first, last in self.spans():
                done = calibrate.backtest(self.published, "all", start=first, end=last, lag=self.lag)
                frames += [done.forecasts.assign(model="calibrate"), done.members]
                seconds += done.seconds
            rows = pd.concat(frames).pivot_table(
                index=["model", *KEYS], columns="output_type_id", values="value"
            )
            origins = len(rows.groupby(["location", "reference_date"]))
            print(f"{self.name}: {origins} origins in {seconds:.0f} s", flush=True)
            KEPT.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(rows))
        return pickle.loads(path.read_bytes())

    def spans(self):
        (first, end), (start, last) = self.periods.values()
        return [(first, last)] if (start - end).days == 7 else list(self.periods.values())


KEYS = ["target", "location", "reference_date", "horizon"]
EUROPE = Archive(
    "europe",
    ("cases", "deaths"),
    2,
    {"2021–22": (date(2021, 3, 6), date(2022, 3, 5)), "2022–23": (date(2022, 3, 12), date(2023, 3, 4))},
)
FLU = Archive(
    "flu",
    ("admissions",),
    4,
    {"2023–24": (date(2023, 10, 7), date(2024, 4, 27)), "2024–25": (date(2024, 11, 16), date(2025, 5, 24))},
)
