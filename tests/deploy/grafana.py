"""Fills in a dashboard's variables and runs its queries, the way Grafana's Prometheus data source does."""

import json
import re
import time

from tests.deploy.files import DEPLOY

DASHBOARDS = DEPLOY / "grafana/dashboards"


def load(name):
    return json.loads((DASHBOARDS / f"{name}.json").read_text())


class Dashboard:
    """`chosen` are the user's picks. Other variables take their default, or else their first option."""

    def __init__(self, name, prometheus, **chosen):
        document = load(name)
        self.prometheus = prometheus
        self.panels = {panel["title"]: panel for panel in document["panels"]}
        self.values = {"__range": "1h", "__interval": "1s"}
        self.options = {}
        for variable in document["templating"]["list"]:
            name = variable["name"]
            if variable["type"] == "query":
                self.options[name] = self._options(variable)
                default = variable.get("allValue") or next(iter(self.options[name]), "")
                self.values[name] = chosen.get(name, default)
            elif variable["type"] == "textbox":
                self.values[name] = chosen.get(name, variable["query"])

    def results(self, title):
        """For each of the panel's queries, [(labels, value)] at the right edge of the time range."""
        return [self._run(target) for target in self.panels[title]["targets"]]

    def shown(self, title):
        """The words or numbers of a panel with one query."""
        (result,) = self.results(title)
        mappings = self.panels[title]["fieldConfig"]["defaults"].get("mappings", [])
        words = {float(key): to["text"] for each in mappings for key, to in each["options"].items()}
        return [words.get(value, value) for _, value in result]

    def _fill(self, text):
        return re.sub(r"\$(\w+)|\$\{(\w+):raw\}", lambda found: self.values[found[1] or found[2]], text)

    def _run(self, target):
        query = self._fill(target["expr"])
        if target["instant"]:
            return self.prometheus.query(query)
        end = round(time.time(), 2)
        found = self.prometheus.api("query_range", query=query, start=f"{end - 60:.2f}", end=end, step=1)
        last = [(each["metric"], *each["values"][-1]) for each in found["result"]]
        return [(labels, float(value)) for labels, at, value in last if at > end - 0.5]

    def _options(self, variable):
        query = self._fill(variable["query"])
        if found := re.fullmatch(r"label_values\((.+), (\w+)\)", query):
            return self.prometheus.api(f"label/{found[2]}/values", **{"match[]": found[1]})
        lines = [
            "{"
            + ",".join(f'{name}="{text}"' for name, text in labels.items())
            + f"}} {value:g} 1700000000000"
            for labels, value in self.prometheus.query(re.fullmatch(r"query_result\((.+)\)", query)[1])
        ]
        return [re.search(variable["regex"][1:-1], line)[1] for line in lines]
