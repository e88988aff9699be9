from dataclasses import replace

from benchmarks.experiments.__main__ import penalties
from benchmarks.experiments.subjects import Subject
from tests.support.solvers import clustered_graph


def test_the_experiment_on_penalties_has_a_row_for_each_method(capsys):
    graph = clustered_graph(300)
    penalties(Subject("drawn", replace(graph, directories=graph.hosts), start=0))
    rows = [line.split(" | ")[0] for line in capsys.readouterr().out.splitlines()[-6:]]
    loops = [f"| self-loop {loop}" for loop in ("teleport", "lazy", "links")]
    assert rows == ["| push-back", "| jump", "| bhits", *loops]
